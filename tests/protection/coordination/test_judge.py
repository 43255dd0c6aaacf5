"""Advice mends something that it names, and makes no fault worse. The slow simulator is the witness."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.coordination import advice_of, advisor_of, harm_done, states
from tests.support.places import ROOT
from tests.support.relay_grids import double_circuit, drawn, with_groups
from tests.support.slow_events import Fault, SlowSimulator
from zonewatch.config.loading import load_config, load_grid
from zonewatch.grid.network import Buses, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.comparison import Comparison
from zonewatch.protection.coordination.faults import BC, FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.judge import WITH_IDLE_GROUPS, Judge
from zonewatch.protection.coordination.returns import open_outages
from zonewatch.protection.coordination.stepping import Simulator

#  Ga - a --ab-- b --bc-- c --cd-- d      Lines of 10 ohm. For a fault at 85% of bc, the relay ab@a sees
#                Gb                       35.5 ohm with Gb running, and 18.5 ohm without.
CHAIN = drawn({"ab": 0.1, "bc": 0.1, "cd": 0.1}, {"a": 0.1, "b": 0.1})
WIDE = dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), 200.0)
LONG, SHORT = WIDE | {"x2_ohm": 27.0}, WIDE | {"x2_ohm": 13.0}
NEXT = {"bc@b": [SHORT], "cd@c": [SHORT], "ab@b": [SHORT]}

#  Ga - a --ab-- b --bc-- c      With the short bd out, zone 2 could be longer. If bd is then closed onto a fault at
#                 `--bd-- d      its far end, that longer zone 2 trips ab as well.
SPUR = drawn({"ab": 0.1, "bc": 0.4, "bd": 0.05}, {"a": 0.1})
BEYOND_SPUR = {"bc@b": [WIDE | {"x2_ohm": 48.0}], "bd@b": [WIDE | {"x2_ohm": 6.0}]}

#  With ab2 in service k0 has to be 7/6, and with it out 2/3. Each reaches wrongly in the other's state.
COUPLED = {
    "ab1@a": [WIDE | {"x2_ohm": 12.0, "k0": k0, "k0_deg": 0.0} for k0 in (7 / 6, 2 / 3)],
    "bc@b": [WIDE | {"x2_ohm": 48.0}],
}


def advisory(groups, opened=(), active=None, relay="ab@a", grid=CHAIN, closer=False):
    grid = with_groups(grid, groups)
    return advice_of(advisor_of(grid, closer, infeed="present"), opened, active).distance.advisory(
        grid.relays.index[relay]
    )


def slow_verdict(grid, groups, active, fault, opened=()):
    grid = with_groups(grid, groups)
    return SlowSimulator(grid).run(Snapshot.normal(grid).switched(opened), active, fault).verdict


def test_advice_names_a_fault_that_it_mends():
    groups = NEXT | {"ab@a": [LONG, SHORT]}
    found = advisory(groups, ["Gb"])
    assert (found.advised_group, found.reason, found.return_before_closing, found.delay_s) == (2, "unsafe", [], 0)
    mends = found.mends
    assert (mends.element, mends.outcome, mends.wrong_trips) == ("bc", "wrong_trip", ["ab@a"])
    assert f"as it stands, {mends.text}" in found.text and "would wrongly trip ab@a" in mends.text
    fault = Fault("bc", mends.position, mends.type, ohm=mends.resistance_ohm)
    assert [slow_verdict(CHAIN, groups, {"ab@a": group}, fault, ["Gb"]) for group in (1, 2)] == [
        "wrong_trip",
        "cleared",
    ]


def test_a_group_that_passes_the_checks_is_left_for_one_that_mends_a_resistive_fault():
    """Without Gb, ab@a sees a resistive fault on bc as it is, and the zone 1 of bc@b is too narrow for it."""
    narrower = dict.fromkeys(WIDE, 26.0)
    groups = NEXT | {
        "ab@a": [narrower | {"x2_ohm": x2} for x2 in (16.5, 11.1)],
        "bc@b": [SHORT | {"r1pp_ohm": 2.0, "r1pe_ohm": 2.0}],
    }
    found = advisory(groups, ["Gb"])
    assert (found.advised_group, found.reason, found.failed_check) == (2, "mends", None)
    fault = Fault("bc", found.mends.position, found.mends.type, ohm=found.mends.resistance_ohm, arc=found.mends.arc)
    assert [slow_verdict(CHAIN, groups, {"ab@a": group}, fault, ["Gb"]) for group in (1, 2)] == [
        "wrong_trip",
        "cleared",
    ]
    assert advisory(groups).reason is None


def test_a_fault_that_two_relays_trip_for_is_said_to_be_mended_only_in_part():
    """The relay of the line before ab reaches over bc as well, and has no shorter group."""
    grid = drawn({"za": 0.1, "ab": 0.1, "bc": 0.1, "cd": 0.1}, {"z": 0.1, "b": 0.1})
    groups = NEXT | {"ab@a": [LONG, SHORT], "za@z": [WIDE | {"x2_ohm": 80.0}]}
    mends = advisory(groups, ["Gb"], grid=grid).mends
    assert sorted(mends.wrong_trips) == ["ab@a", "za@z"]
    assert mends.text.endswith("(the change mends only part of that: it would wrongly trip za@z)")
    fault = Fault(mends.element, mends.position, mends.type, ohm=mends.resistance_ohm)
    assert slow_verdict(grid, groups, {"ab@a": 2}, fault, ["Gb"]) == "wrong_trip"


def test_a_group_that_is_only_closer_is_an_option():
    groups = NEXT | {"ab@a": [WIDE | {"x2_ohm": 16.5}, SHORT]}
    assert advisory(groups, ["Gb"]).reason is None
    assert advisory(groups, ["Gb"], closer=True).reason == "closer"


def test_a_closer_group_that_would_race_once_the_line_is_live_is_never_advised():
    groups = BEYOND_SPUR | {"ab@a": [WIDE | {"x2_ohm": 12.0}, WIDE | {"x2_ohm": 30.0}]}
    assert slow_verdict(SPUR, groups, {"ab@a": 2}, Fault("bd", 0.98, "ABC")) == "wrong_trip"
    grid = with_groups(drawn({"ab": 0.1, "bc": 0.4, "bd": 0.05}, {"a": 0.1, "c": 0.1}), groups)
    advice = advice_of(advisor_of(grid, closer=True), ["bd"]).distance
    assert not advice.change[0]
    assert (
        "live from bus b only" in advice.judgement.harms[0, 2] and "wrongly trip ab@a" in advice.judgement.harms[0, 2]
    )


def test_a_line_that_is_live_from_one_end_is_a_next_line():
    groups = BEYOND_SPUR | {"ab@a": [WIDE | {"x2_ohm": 30.0}, WIDE | {"x2_ohm": 12.0}]}
    found = advisory(groups, ["bd@d"], grid=SPUR)
    assert (found.advised_group, found.failed_check, found.against) == (2, "stepped_events", "bd")
    assert advisory(groups, ["bd"], grid=SPUR).reason is None


def test_a_group_that_gives_up_resistive_cover_is_refused_and_the_alarm_says_why():
    narrow = SHORT | dict.fromkeys(WIDE, 4.0)
    found = advisory(NEXT | {"ab@a": [LONG, narrow]}, ["Gb"])
    assert (found.advised_group, found.reason) == (None, "no_adequate_group")
    assert "in group 2, " in found.text and "would not be cleared" in found.text
    assert advisory(NEXT | {"ab@a": [LONG, narrow, WIDE | {"x2_ohm": 16.0}]}, ["Gb"]).advised_group == 3


def test_a_slower_group_is_the_last_resort_and_says_so():
    slow = SHORT | {"t2_s": 0.6}
    found = advisory(NEXT | {"ab@a": [LONG, slow]}, ["Gb"])
    assert (found.advised_group, found.delay_s) == (2, 0.25) and "up to 0.25 s later" in found.text
    assert advisory(NEXT | {"ab@a": [LONG, slow, WIDE | {"x2_ohm": 16.7}]}, ["Gb"]).advised_group == 3


def coupled(opened, group=None):
    return advisory(COUPLED, opened, group and {"ab1@a": group}, "ab1@a", double_circuit())


def test_a_group_that_fails_once_the_line_is_back_is_advised_with_a_warning():
    found = coupled(["ab2"])
    assert (found.advised_group, found.failed_check) == (2, "zone1_overreach")
    assert found.return_before_closing == ["ab2@a", "ab2@b"]
    assert "return it to group 1 before closing line ab2" in found.text


def test_the_warning_stands_once_the_advice_is_followed_and_the_return_is_advised_after_the_closing():
    followed, closed = coupled(["ab2"], 2), coupled([], 2)
    assert (followed.reason, followed.return_before_closing) == (None, ["ab2@a", "ab2@b"])
    assert (closed.advised_group, closed.return_before_closing) == (1, [])


def test_band_advice_for_a_longer_zone2_carries_the_warning():
    grid = drawn({"ab": 0.1, "bc": 0.4, "bd": 0.05}, {"a": 0.1, "c": 0.1})
    found = advice_of(advisor_of(grid), ["bd"]).distance.advisory(0)
    assert found.reason == "band" and found.change_pct["x2_ohm"] > 5
    assert found.return_before_closing == ["bd@b", "bd@d"]


def test_the_bays_of_a_line_in_a_node_breaker_model_are_one_outage():
    #  Ga - a -S1- m --mn-- n -S2- b - Gb, with ab beside it.
    grid = drawn({"ab": 0.1, "mn": 0.1}, {"a": 0.1, "b": 0.1})
    buses = Buses.of(id=grid.buses.id, base_kv=100.0, kind=["bus", "bus", "node", "node"])
    grid = replace(grid, buses=buses, switches=Switches.of(id=["S1", "S2"], from_bus=[0, 3], to_bus=[2, 1]))
    normal = Snapshot.normal(grid)
    (outage,) = open_outages(normal.switched(["S1", "S2"]).topology, normal.topology)
    assert grid.breakers.id[outage.opened].tolist() == ["S1", "S2"]
    assert [grid.breakers.id[~state.closed].tolist() for state in outage.states] == [["S2"], ["S1"], []]
    assert outage.states[0].words == "with line mn live from bus a only"


def verdict_on_group_2(grid):
    advisor = advisor_of(grid)
    network = advisor.engine.normal.network
    return Judge(Simulator(advisor.scheme, network), network).verdicts(np.ones(len(grid.relays), int), [((0, 2),)])[0]


def test_a_zone_that_is_only_a_little_narrower_loses_faults_on_its_own_line():
    narrow = {"x2_ohm": 12.0, "r1pp_ohm": 2.0}
    groups = {"ab@a": [WIDE | narrow | {"r2pp_ohm": ohm} for ohm in (14.0, 13.0)]}
    harm = verdict_on_group_2(with_groups(drawn({"ab": 0.1}, {"a": 0.1}), groups)).harm
    assert "a BC fault of 13.8 ohm on line ab" in harm and "would not be cleared" in harm


def test_a_wrong_trip_that_only_comes_sooner_mends_nothing():
    """The relay of bc is blind to resistive faults, which ab@a clears either way: after 1.5 s, or after 1 s."""
    blind = {"x2_ohm": 12.0} | dict.fromkeys(WIDE, 0.5)
    zone3 = WIDE | {"x2_ohm": 11.1, "x3_ohm": 30.0, "r3pp_ohm": 200.0, "r3pe_ohm": 200.0}
    groups = {"ab@a": [zone3 | {"t3_s": t3_s} for t3_s in (1.5, 1.0)], "bc@b": [blind]}
    grid = with_groups(drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1}), groups)
    advisor, ones = advisor_of(grid), np.ones(4, dtype=np.intp)
    simulator = Simulator(advisor.scheme, advisor.engine.normal.network)
    faults = FaultPlan([0.5], resistances=[FaultResistance(10.0)], types=[BC]).faults(
        np.array([1]), advisor.scheme.tower_ohm
    )
    compared = Comparison.of(simulator, simulator.run(faults, ones, WITH_IDLE_GROUPS), ones, [((0, 2),)])
    assert (compared.before.endings.cleared_s, compared.after.endings.cleared_s) == pytest.approx((1.58, 1.08))
    assert compared.after.wrong_trips.port.tolist() == [0] and not compared.mended().any()


def test_a_fault_on_a_dead_line_is_refused():
    advisor = advisor_of(SPUR)
    simulator = Simulator(advisor.scheme, advisor.engine.compute(Snapshot.normal(SPUR).switched(["bd@b"])).network)
    with pytest.raises(ValueError, match="dead"):
        simulator.run(FaultPlan([0.5]).faults(np.array([2]), advisor.scheme.tower_ohm), np.ones(6, dtype=np.intp))


@pytest.mark.parametrize(
    ("site", "outages"), [("demo", ("22-24-1",)), ("demo", ("5-24-1", "1-25-1")), ("examples/ring", ("SA",))]
)
def test_following_all_advice_makes_no_fault_worse(site, outages):
    grid = load_grid(load_config(None, ROOT / "config" / site))
    advisor = advisor_of(grid)
    advice = advice_of(advisor, outages)
    counts = harm_done(advisor, advice, outages)
    assert counts["mended"] > 0 and counts["worse"] == 0

    moved = np.flatnonzero(advice.followed != advice.active)
    followed, slow = dict(zip(advisor.scheme.ids[moved], advice.followed[moved], strict=True)), SlowSimulator(grid)
    rank, branches = ("cleared", "slow", "wrong_trip", "uncleared").index, grid.branches
    bus = grid.breakers.bus[(advisor.scheme.port[moved[0]] + len(branches) * (site == "demo")) % (2 * len(branches))]
    lines = np.flatnonzero(branches.is_line & ((branches.from_bus == bus) | (branches.to_bus == bus)))
    for snapshot, _ in states(grid, outages[:1]):
        live = branches.id[lines[live_elements(snapshot.topology)[lines]]]
        for fault in (Fault(name, at, "AG", ohm=ohm) for name in live for at in (0.02, 0.98) for ohm in (0.0, 10.0)):
            assert rank(slow.run(snapshot, followed, fault).verdict) <= rank(slow.run(snapshot, {}, fault).verdict)
