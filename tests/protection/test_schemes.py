"""Advice where lines have teleprotection, or two relays an end. Simulated faults are the witness."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.coordination import advice_of, advisor_of
from tests.support.relay_grids import drawn, with_groups
from tests.support.tee_grids import tee
from zonewatch.grid.network import Generators
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Relays
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.comparison import Comparison
from zonewatch.protection.coordination.faults import ABC, BOLTED, FaultPlan
from zonewatch.protection.coordination.judge import WITH_IDLE_GROUPS, Judge
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.distance.pairs import cleared_at_once

WIDE = dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), 200.0)


def zone2(x_ohm, **others):
    return WIDE | {"x2_ohm": x_ohm} | others


def chain(kind, line="ab", **scheme):
    """Ga - a --ab-- b --bc-- c --cd-- d - Gd, with 10, 30 and 10 ohm. The scheme's channel is K."""
    schemes = RelaySchemes.of(id=["K"], line=["ab", "bc"].index(line), kind=kind, **scheme)
    return drawn({"ab": 0.1, "bc": 0.3, "cd": 0.1}, {"a": 0.1, "d": 0.1}, relay_schemes=schemes)


def with_reverse_zones(grid, reaches):
    """`reaches` is {relay: [the reactance of its reverse zone in group 1, in group 2...]}."""
    rows = [
        {"relay": grid.relays.index[relay], "group": group, "x_ohm": x_ohm}
        for relay, each in reaches.items()
        for group, x_ohm in enumerate(each, start=1)
    ]
    same = {"zone": 4, "shape": "quadrilateral", "direction": "reverse", "trips": False, "r_ohm": 250.0}
    return replace(grid, relay_zones=RelayZones.from_rows([row | same for row in rows]))


def blocking(at_a, reverse_at_b, **scheme):
    groups = {"ab@a": at_a, "ab@b": [zone2(12.0)] * len(reverse_at_b), "bc@b": [zone2(34.0)]}
    reverse = {"ab@a": [5.0] * len(at_a), "ab@b": reverse_at_b}
    return with_reverse_zones(with_groups(chain("blocking", **scheme), groups), reverse)


def advised(grid, opened=(), active=None, closer=False):
    advice = advice_of(advisor_of(grid, closer, infeed="present"), opened, active).distance
    return {
        grid.relays.id[row]: advice.advisory(row)
        for row in np.flatnonzero(advice.change & advice.known | advice.no_adequate_group)
    }


def wrong_trips(grid, active, line="bc", at=0.2, opened=()):
    """Of a bolted three-phase fault, as {relay: (stage, time)}."""
    advisor = advisor_of(grid)
    simulator = Simulator(advisor.scheme, advisor.engine.compute(Snapshot.normal(grid).switched(opened)).network)
    faults = FaultPlan([at], [ABC], [BOLTED]).faults(np.array([grid.branches.index[line]]), advisor.scheme.tower_ohm)
    trips = simulator.run(faults, np.array([active.get(name, 1) for name in advisor.scheme.ids])).record(0)["trips"]
    return {trip["relay"]: (trip["stage"], pytest.approx(trip["time_s"])) for trip in trips if trip["wrong"]}


def test_a_zone_2_that_outruns_the_blocking_zone_trips_at_once_for_an_outside_fault():
    """The fault is 6 ohm behind b: past a reverse zone of 3 ohm, and inside a zone 2 of 10 + 12 ohm."""
    grid = blocking([zone2(12.0), zone2(22.0)], [3.0, 15.0])
    assert wrong_trips(grid, {}) == {}
    assert wrong_trips(grid, {"ab@a": 2}) == {"ab@a": ("teleprotection", 0.05)}
    assert wrong_trips(grid, {"ab@a": 2, "ab@b": 2}) == {}


def test_a_longer_zone_2_is_advised_only_after_the_far_end_has_lengthened_its_blocking_zone():
    found = advised(blocking([zone2(10.5), zone2(22.0)], [3.0, 15.0]))
    assert (found["ab@a"].advised_group, found["ab@a"].failed_check) == (2, "zone2_cover")
    assert (found["ab@b"].advised_group, found["ab@b"].reason) == (2, "neighbour")
    assert (found["ab@a"].switch_after, found["ab@b"].switch_after) == (["ab@b"], [])
    assert "its reverse zone would not block the zone 2 that ab@a is advised to take" in found["ab@b"].text


def test_a_longer_zone_2_is_never_advised_where_the_far_end_cannot_block_it():
    found = advised(blocking([zone2(10.5), zone2(22.0)], [3.0]))
    assert list(found) == ["ab@a"] and found["ab@a"].reason == "no_adequate_group"
    assert advised(blocking([zone2(10.5), zone2(22.0), zone2(12.5)], [3.0]))["ab@a"].advised_group == 3


def test_the_judge_refuses_a_zone_2_that_outruns_the_blocking_zone_only_for_resistive_faults():
    """The reverse zone is long enough for both groups, but only 3 ohm wide."""
    narrow = dict.fromkeys(WIDE, 2.0)
    grid = blocking([zone2(10.5, **narrow), zone2(22.0)], [15.0])
    assert advised(grid)["ab@a"].advised_group == 2
    found = advised(replace(grid, relay_zones=grid.relay_zones.with_columns(r_ohm=3.0)))["ab@a"]
    assert found.reason == "no_adequate_group" and "would wrongly trip ab@a" in found.text


def test_the_pair_is_still_advised_where_faults_are_simulated_around_a_switching():
    grid = blocking([zone2(10.5), zone2(22.0)], [3.0, 15.0])
    grid = replace(grid, generators=Generators.of(id=["Ga", "Gc", "Gd"], bus=[0, 2, 3], rated_mva=100.0, x1_pu=0.1))
    assert {name: each.advised_group for name, each in advised(grid, ["Gc"]).items()} == {"ab@a": 2, "ab@b": 2}


def test_nothing_is_advised_without_the_channel_that_would_outrun_the_blocking_zone_when_it_is_back():
    found = advised(blocking([zone2(10.5), zone2(22.0)], [3.0], off_when_lost=True), ["K"])["ab@a"]
    assert found.reason == "no_adequate_group" and "with the blocking channel K of line ab back" in found.text


def test_the_judge_sees_the_harm_of_a_group_that_only_sends_less():
    grid = blocking([zone2(22.0)], [15.0, 3.0])
    advisor = advisor_of(grid)
    judge = Judge(Simulator(advisor.scheme, advisor.engine.normal.network), advisor.engine.normal.network)
    (verdict,) = judge.verdicts(np.ones(len(grid.relays), dtype=np.intp), [((grid.relays.index["ab@b"], 2),)])
    assert "would wrongly trip ab@a" in verdict.harm


@pytest.mark.parametrize(("kind", "band"), [("pott", 4), ("blocking", 1)])
def test_a_longer_zone_2_is_not_advised_by_its_band_where_it_has_to_be_blocked(kind, band):
    schemes = RelaySchemes.of(id=["K"], line=0, kind=kind)
    grid = drawn({"ab": 0.1, "bc": 0.4, "bd": 0.05}, {"a": 0.1, "c": 0.1}, relay_schemes=schemes)
    advice = advice_of(advisor_of(grid), ["bd"]).distance
    assert advice.settings.changes.pct[0, 3] > 20 and advice.advised_group[0] == band


def test_the_blocking_zone_returns_only_once_the_zone_2_has():
    grid = blocking([zone2(25.0), zone2(32.0)], [18.0, 28.0])
    assert list(advised(grid, active={"ab@a": 2, "ab@b": 2})) == ["ab@a"]
    assert advised(grid, active={"ab@b": 2})["ab@b"].advised_group == 1


def test_a_blocking_zone_that_is_outrun_already_is_mended_at_the_end_that_can():
    found = advised(blocking([zone2(22.0)], [3.0, 15.0]))
    assert list(found) == ["ab@b"]
    assert (found["ab@b"].advised_group, found["ab@b"].failed_check, found["ab@b"].against) == (
        2,
        "blocking_zone",
        "ab@a",
    )
    assert found["ab@b"].margin_pct == pytest.approx(100 * (3 / (1.1 * 12) - 1))
    found = advised(blocking([zone2(22.0), zone2(12.0)], [3.0]))
    assert (found["ab@a"].advised_group, found["ab@a"].failed_check) == (2, "blocking_cover")


def test_a_far_end_that_sends_nothing_blocks_nothing():
    grid = blocking([zone2(22.0)], [15.0, 15.0])
    grid = replace(grid, groups=grid.groups.with_columns(teleprotection=["on", "on", "off", "on"]))
    assert "ab@a" in wrong_trips(grid, {"ab@b": 2})
    assert advised(grid, active={"ab@b": 2})["ab@b"].failed_check == "blocking_zone"


def test_a_lost_blocking_channel_calls_for_the_group_that_does_not_trip_by_it():
    grid = blocking([zone2(22.0), zone2(22.0, teleprotection="send_only")], [15.0])
    assert advised(grid) == {}
    assert "ab@a" in wrong_trips(grid, {}, opened=["K"])
    found = advised(grid, ["K"])
    assert (found["ab@a"].advised_group, found["ab@a"].failed_check, found["ab@a"].cause) == (
        2,
        "blocking_channel",
        ["K"],
    )
    assert "with the blocking channel K of line ab lost" in found["ab@a"].text
    assert found["ab@a"].delay_s == pytest.approx(0.32) and found["ab@a"].return_before_closing == []
    assert "having its blocking scheme switched off" in found["ab@b"].text
    assert wrong_trips(grid, {"ab@a": 2}, opened=["K"]) == {}
    assert advised(grid, active={"ab@a": 2})["ab@a"].reason == "return"
    assert advised(blocking([zone2(22.0)], [15.0], off_when_lost=True), ["K"]) == {}


def test_a_busbar_fault_that_the_unblocked_scheme_happens_to_clear_is_no_reason_to_leave_it_on():
    """Zone 2 of ab@a is so slow that a fault on the busbar at b is slow, but for the lost channel."""
    slow = zone2(22.0, t2_s=1.3)
    grid = blocking([slow, slow | {"teleprotection": "send_only"}], [15.0])
    advisor = advisor_of(grid)
    simulator = Simulator(advisor.scheme, advisor.engine.compute(Snapshot.normal(grid).switched(["K"])).network)
    on_bus_and_line = FaultPlan([0.95], [ABC], [BOLTED]).faults(np.array([len(grid.branches) + 1, 0]), np.zeros(3))
    ones = np.ones(len(grid.relays), dtype=np.intp)
    compared = Comparison.of(simulator, simulator.run(on_bus_and_line, ones, WITH_IDLE_GROUPS), ones, [((0, 2),)])
    assert compared.after.endings.cleared_s == pytest.approx([1.38, 1.38])
    assert compared.worse().tolist() == [False, True]


@pytest.mark.parametrize("kind", ["putt", "pott", "differential"])
def test_an_overlap_is_harmless_while_the_next_line_has_its_channel_and_brings_advice_when_that_is_lost(kind):
    """Zone 1 of bc@b ends at 35.5 ohm from a, and its line at 40."""
    groups = {"ab@a": [zone2(36.0), zone2(25.0)], "bc@b": [zone2(34.0)], "bc@c": [zone2(34.0)], "cd@c": [zone2(12.0)]}
    grid = with_groups(chain(kind, "bc"), groups)
    assert advised(grid) == {} and wrong_trips(grid, {}, at=0.86) == {}
    assert wrong_trips(grid, {}, at=0.86, opened=["K"]) == {"ab@a": ("zone 2", 0.37)}
    found = advised(grid, ["K"])["ab@a"]
    assert (found.advised_group, found.failed_check, found.cause) == (2, "zone2_selectivity", ["K"])
    assert wrong_trips(grid, {"ab@a": 2}, at=0.86, opened=["K"]) == {}


def test_a_scheme_excuses_no_overlap_where_it_cannot_trip_or_the_zone_passes_its_line():
    groups = {"ab@a": [zone2(36.0), zone2(25.0)], "bc@b": [zone2(34.0)], "bc@c": [zone2(34.0)]}
    assert advised(with_groups(chain("pott", "bc"), groups), ["Gd"])["ab@a"].failed_check == "zone2_selectivity"
    silent = groups | {"bc@c": [zone2(34.0), zone2(34.0, teleprotection="off")]}
    assert advised(with_groups(chain("pott", "bc"), silent)) == {}
    assert advised(with_groups(chain("pott", "bc"), silent), active={"bc@c": 2})["ab@a"].advised_group == 2
    assert advised(with_groups(chain("pott", "bc", forward_zone=1), groups))["ab@a"].advised_group == 2
    groups["ab@a"][0] = zone2(41.0)
    assert advised(with_groups(chain("differential", "bc"), groups))["ab@a"].failed_check == "zone2_selectivity"


def test_no_group_is_advised_that_is_selective_only_by_a_channel():
    groups = {"ab@a": [zone2(10.5), zone2(36.3)], "bc@b": [zone2(34.0)], "bc@c": [zone2(34.0)]}
    found = advised(with_groups(chain("differential", "bc"), groups))["ab@a"]
    assert found.reason == "no_adequate_group" and "in group 2, by the zones' timers alone" in found.text


def test_the_zones_1_of_putt_must_overlap():
    groups = {"ab@a": [zone2(12.0, x1_ohm=5.0), zone2(12.0)], "ab@b": [zone2(12.0, x1_ohm=5.5)], "bc@b": [zone2(34.0)]}
    found = advised(with_groups(chain("putt"), groups))["ab@a"]
    assert (found.advised_group, found.failed_check) == (2, "putt_overlap")
    assert found.margin_pct == pytest.approx(100 * (10.5 / 11 - 1))
    assert advised(with_groups(chain("pott"), groups)) == {}


def two_mains(main_1, main_2):
    """Ga - a --ab-- b --bc-- c, and Gb. Without Gb, the end of zone 1 of bc@b looks 18.5 ohm away from a."""
    grid = drawn({"ab": 0.1, "bc": 0.1, "cd": 0.1}, {"a": 0.1, "b": 0.1})
    relays = Relays.of(id=[*grid.relays.id, "second"], main_1=[*grid.relays.main_1, "ab@a"])
    others = {name: [zone2(13.0)] for name in ("bc@b", "cd@c", "ab@b")}
    return with_groups(replace(grid, relays=relays), others | {"ab@a": main_1, "second": main_2})


def test_main_2_switches_only_after_main_1():
    found = advised(two_mains(*[[zone2(27.0), zone2(13.0)]] * 2), ["Gb"])
    assert {name: (each.advised_group, each.switch_after) for name, each in found.items()} == {
        "ab@a": (2, []),
        "second": (2, ["ab@a"]),
    }
    assert "Switch the Main 2 relay at bus a towards bus b (second)" in found["second"].text
    assert found["second"].mends.outcome == "wrong_trip"


def test_a_delay_that_either_main_would_hide_is_stated():
    found = advised(two_mains(*[[zone2(27.0), zone2(27.0, t2_s=0.6)]] * 2), ["Gb"])
    assert [each.delay_s for each in found.values()] == [0.25, 0.25]


def test_two_mains_that_mend_a_fault_only_together_are_both_advised():
    """Both pass the checks, and see a resistive fault for which zone 1 of bc@b is too narrow."""
    groups = [dict.fromkeys(WIDE, 26.0) | {"x2_ohm": x2_ohm} for x2_ohm in (16.5, 11.1)]
    grid = two_mains(groups, groups)
    narrow = np.where(grid.groups.relay == grid.relays.index["bc@b"], 2.0, grid.groups.r1pp_ohm)
    grid = replace(grid, groups=grid.groups.with_columns(r1pp_ohm=narrow, r1pe_ohm=narrow))
    assert {name: each.reason for name, each in advised(grid, ["Gb"]).items()} == {"ab@a": "mends", "second": "mends"}


def test_putt_excuses_no_overlap_where_a_fault_lies_in_neither_zone_1():
    """The zones 1 of bc see 60% and 20% of it."""
    groups = {
        "ab@a": [zone2(36.0), zone2(20.0)],
        "bc@b": [zone2(34.0, x1_ohm=18.0)],
        "bc@c": [zone2(34.0, x1_ohm=6.0)],
    }
    grid = with_groups(chain("putt", "bc"), groups)
    assert "ab@a" in wrong_trips(grid, {}, at=0.7)
    assert advised(grid)["ab@a"].failed_check == "zone2_selectivity"


@pytest.mark.parametrize(
    ("kind", "x2_ohm", "at_once"), [("putt", 90.0, False), ("pott", 37.0, False), ("pott", 90.0, True)]
)
def test_a_tee_counts_as_cleared_at_once_only_if_it_is_despite_infeed(kind, x2_ohm, at_once):
    groups = {name: [zone2(x2_ohm, x1_ohm=12.0)] for name in ("at@a", "tb@b", "tc@c")}
    grid = with_groups(replace(tee(), relay_schemes=RelaySchemes.of(id=["K"], line=0, kind=kind)), groups)
    advisor, ones = advisor_of(grid), np.ones(len(grid.relays), dtype=np.intp)
    settings = advisor.engine.normal
    faults = FaultPlan([0.1, 0.35, 0.9], [ABC], [BOLTED]).faults(np.arange(3), advisor.scheme.tower_ohm)
    assert (Simulator(advisor.scheme, settings.network).run(faults, ones).endings.cleared_s.max() < 0.2) == at_once
    found = cleared_at_once(
        settings.stored, grid.breakers.normally_closed, settings.ok, settings.passes_own_checks, ones
    )
    assert found[settings.ok, 0].tolist() == [at_once] * 3


def test_an_end_without_a_source_outruns_no_blocking_zone():
    grid = blocking([zone2(22.0)], [3.0, 15.0])
    assert wrong_trips(grid, {}, opened=["Ga"]) == {}
    advice, row = advice_of(advisor_of(grid), ["Ga"]).distance, grid.relays.index["ab@b"]
    assert not advice.active_unsafe[row]
    assert [each["safe"] for each in advice.groups(row)] == [True, True]


def test_band_advice_says_why_a_longer_zone_2_is_withheld():
    """No groups are known. Without the short line bc, zone 2 of ab@a could be twice as long."""
    schemes = RelaySchemes.of(id=["K"], line=0, kind="blocking")
    grid = drawn({"ab": 0.1, "bc": 0.06, "be": 0.3}, {"a": 0.1, "e": 0.1}, relay_schemes=schemes)
    advice = advice_of(advisor_of(grid, infeed="present"), ["bc"], {"ab@a": 2}).distance
    found = advice.advisory(grid.relays.index["ab@a"])
    assert (found.advised_group, found.reason) == (1, "band")
    assert "band 4 has a longer zone 2, which could outrun the far end's reverse zone" in found.text
    assert "band 1" not in found.text
