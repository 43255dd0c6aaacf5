"""Currents, zones and pairs. At 100 kV and 100 MVA, 1 pu is 577.35 A and 100 ohm."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.overcurrent_grids import advisor_of, guarded_everywhere, with_relays
from tests.support.relay_grids import double_circuit, drawn, random_grid, switchings
from tests.support.slow_faults import SlowFaults
from tests.support.slow_overcurrent import CutLine
from zonewatch.grid.network import Couplings, Loads
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.overcurrent.currents import Meter, Places

AMPERES = 1e3 / np.sqrt(3)
TWO_PHASE = np.sqrt(3) / 2
DYN = {"x_pu": 0.2, "kind": "transformer", "winding_from": "D", "winding_to": "YN"}


def records(grid, opened=(), closed=(), **options):
    settings = advisor_of(grid, **options).settings(Snapshot.normal(grid).switched(opened, closed).topology)
    return {name: settings.record(row) for name, row in grid.overcurrent_relays.index.items()}


def primaries(found):
    return {name: sorted(each["id"] for each in record["primaries"]) for name, record in found.items()}


def metered(snapshot, earth, line, share):
    """[end, state, kind], signed as into the branch. In the second state the line's to end is open."""
    grid, advisor = snapshot.grid, advisor_of(snapshot.grid)
    network, count = advisor.survey.normal.switched(snapshot.topology), len(grid.branches)
    meter, ends = Meter(network, earth, np.zeros(len(grid.buses), bool), advisor.options), np.arange(2 * count)
    places = Places(*(np.full(2 * count, value) for value in (line, share, True, line + count)))
    into, out = (meter.amperes(ends, np.full(2 * count, way), places, meter.fault_pu(places)) for way in (False, True))
    return into - out


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("earth", [False, True])
def test_currents_match_a_dense_solution_before_and_after_the_far_end_opens(seed, earth):
    grid = guarded_everywhere(replace(random_grid(seed), couplings=Couplings.of()))
    count, lines = len(grid.branches), np.tile(grid.branches.is_line, 2)
    for snapshot in switchings(grid, seed, 2):
        topology = snapshot.topology
        on_or_stub = topology.branch_on | (snapshot.closed[:count] & ~topology.branch_closed)
        for line in np.flatnonzero(on_or_stub & grid.branches.is_line)[::-4]:
            ours, cut = metered(snapshot, earth, line, 0.3), CutLine(snapshot, line, 0.3)
            for state, opened in enumerate([(), (line + count,)]):
                for weak in (0, 1):
                    slow = cut.solved(opened, earth, weak)
                    ends = lines if earth else slice(None)
                    assert ours[ends, state, weak] == pytest.approx(slow[ends], rel=1e-5, abs=0.01)


def test_earth_currents_of_coupled_lines():
    grid = guarded_everywhere(double_circuit())
    slow, ours = SlowFaults(Snapshot.normal(grid)), metered(Snapshot.normal(grid), True, 0, 0.4)
    positive, zero = (slow.solve(branch=0, from_end=0.4, zero=each) for each in (False, True))
    assert ours[:3, 0, 0] == pytest.approx(3 * AMPERES * zero.current.real / abs(2 * positive.z + zero.z), rel=1e-6)

    # With the far end open, a fault at the line's end is a fault on a bus of its own.
    line = {"x_pu": 0.1, "x0_pu": 0.3, "r0_pu": 0.0}
    couplings = Couplings.of(branch_a=[0], branch_b=[1], xm_pu=0.15)
    slow = SlowFaults(
        Snapshot.normal(drawn({"af": line, "ab": line, "bc": 0.4}, {"a": 0.1, "c": 0.3}, couplings=couplings))
    )
    positive, zero = (slow.solve(bus=3, zero=each) for each in (False, True))
    expected = 3 * AMPERES * zero.current.real / abs(2 * positive.z + zero.z)
    assert metered(Snapshot.normal(grid), True, 0, 1.0)[:3, 1, 0] == pytest.approx(expected, rel=1e-6)


def test_a_zone_runs_on_to_the_next_relays_and_to_an_open_point():
    # Ga - a -R- b --- c -R- d,  and b --- e, which is open at e
    grid = drawn({"ab": 0.1, "bc": 0.1, "cd": 0.1, "be": {"x_pu": 0.5, "closed_to": False}}, {"a": 0.1})
    found = records(with_relays(grid, {"ab@a": {}, "cd@c": {}}))
    assert primaries(found) == {"ab@a": ["cd@c"], "cd@c": []}
    assert found["ab@a"]["least_fault_a"] == pytest.approx(TWO_PHASE * AMPERES / 0.7)
    assert found["cd@c"]["close_in_a"] == pytest.approx(AMPERES / 0.3)
    assert records(with_relays(grid, {"ab@a": {}}), max_zone_branches=1)["ab@a"]["flags"] == ["zone_cut_short"]


def test_a_fuse_ends_a_zone():
    grid = drawn({"ab": 0.1, "bc": {"x_pu": 0.9, "device_at_from": "fuse"}}, {"a": 0.1})
    assert records(with_relays(grid, {"ab@a": {}}))["ab@a"]["least_fault_a"] == pytest.approx(TWO_PHASE * AMPERES / 0.2)


def test_pairs_in_a_ring_follow_the_topology():
    grid = guarded_everywhere(drawn({"ab": 0.1, "bc": 0.1, "ca": 0.1}, {"a": 0.1}), kinds=["phase"])
    assert primaries(records(grid))["ab@a phase"] == ["bc@b phase"]
    assert primaries(records(grid))["bc@c phase"] == ["ab@b phase"]
    opened = records(grid, ["ca"])
    assert [opened[f"{end} phase"]["status"] for end in ("ab@a", "ab@b", "ca@a")] == ["ok", "no_source", "open"]
    assert opened["ab@b phase"]["pickup_a"] is None and not opened["bc@b phase"]["primaries"]
    # For a fault at the source the far relay has no current until the near one has opened.
    assert records(grid)["ab@b phase"]["status"] == "ok"


def test_a_non_directional_relay_is_graded_for_faults_behind_it():
    # Gb feeds a fault on the other feeder backwards through ab.
    grid = drawn({"ab": 0.1, "ac": 0.1}, {"a": 0.05, "b": 0.4})
    both_ways = records(with_relays(grid, {"ab@a": {}, "ac@a": {}}))
    one_way = records(with_relays(grid, {"ab@a": {}, "ac@a": {}}, direction="forward"))
    assert primaries(both_ways)["ab@a"] == ["ac@a"] and primaries(one_way)["ab@a"] == []


def test_across_a_delta_star_transformer():
    grid = drawn({"ab": DYN, "bc": {"x_pu": 0.1, "x0_pu": 0.3}}, {"a": 0.1})
    earth = {"measures": "earth"}
    relays = {"ab@a": {}, "bc@b": {}, "ab@a N": earth, "ab@b N": earth, "bc@b N": earth}
    found = records(with_relays(grid, relays))
    assert found["ab@a"]["least_fault_a"] == pytest.approx(AMPERES / 0.3), "a two-phase fault divides 2:1:1"
    assert primaries(found) == {"ab@a": ["bc@b"], "bc@b": [], "ab@a N": [], "ab@b N": ["bc@b N"], "bc@b N": []}
    assert found["ab@b N"]["close_in_a"] == pytest.approx(3 * AMPERES / (2 * 0.3 + 0.2))
    assert found["bc@b N"]["least_fault_a"] == pytest.approx(3 * AMPERES / abs(1j * (2 * 0.4 + 0.5) + 0.3))


def test_relays_are_graded_across_transformers_that_have_none():
    leg = {"x_pu": 0.1, "kind": "transformer", "transformer": "T"}
    grid = drawn({"ab": 0.1, "b*": leg, "c*": leg, "d*": leg, "ce": 0.1, "df": 0.1}, {"a": 0.1})
    found = records(with_relays(grid, {"ab@a": {}, "ce@c": {}, "df@d": {}}))
    assert primaries(found)["ab@a"] == ["ce@c", "df@d"]
    assert found["ab@a"]["least_fault_a"] == pytest.approx(TWO_PHASE * AMPERES / 0.2)
    found = records(with_relays(grid, {"b*@b": {}, "ce@c": {}}))
    assert found["b*@b"]["least_fault_a"] == pytest.approx(TWO_PHASE * AMPERES / 0.5)


def test_an_unearthed_section_gives_earth_relays_no_source():
    grid = with_relays(drawn({"ab": 0.1}, {"a": {"x1_pu": 0.1, "earthed": False}}), {"ab@a": {"measures": "earth"}})
    assert records(grid)["ab@a"]["status"] == "no_source"


def test_load_follows_the_topology_and_the_direction():
    grid = drawn({"ab1": 0.1, "ab2": 0.1}, {"a": 0.1}, loads=Loads.of(id=["L"], bus=1, p_mw=80.0, q_mvar=60.0))
    grid = with_relays(grid, {"ab1@a": {}, "ab1@b": {"direction": "forward"}, "ab2@b": {"load_a": 400.0}})
    assert [each["load_a"] for each in records(grid).values()] == pytest.approx([AMPERES / 2, 0, 400])
    alone = records(grid, ["ab2"])["ab1@a"]
    assert alone["load_a"] == pytest.approx(AMPERES) and alone["pickup_a"] >= 1.2 * AMPERES


def test_converters_lower_the_confidence():
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1, "b": {"kind": "converter", "fault_current_pu": 1.2}})
    weak = replace(grid, generators=grid.generators.with_columns(x1_pu=[5.0, np.nan]))
    flags = [records(with_relays(each, {"bc@b": {}}))["bc@b"]["flags"] for each in (grid, weak)]
    assert flags == [[], ["converter_fed"]]
