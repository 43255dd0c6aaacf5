"""The simulator against a slow and obvious one, trip by trip."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.coordination import uncoordinated_demo
from tests.support.overcurrent_grids import guarded_everywhere, with_relays
from tests.support.places import ROOT, matpower_grid
from tests.support.relay_grids import drawn, random_grid, switchings, with_groups
from tests.support.scheme_grids import load_before, mixed_mesh
from tests.support.slow_events import Fault, SlowSimulator
from zonewatch.config.loading import load_config, load_grid
from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.faults import (
    AG,
    ARC_AND_TOWER,
    BC,
    BOLTED,
    NONE,
    FaultPlan,
    FaultResistance,
    live_elements,
)
from zonewatch.protection.coordination.scheme import STAGES
from zonewatch.protection.coordination.stepping import Recording, Simulator, with_failures

BORDER = 1e-5
TIME = 1e-4
"""Relative. An inverse curve near its pickup magnifies the 1e-5 to which the product finds an arc."""
PLAN = FaultPlan((0.0, 0.02, 0.3, 0.5, 0.83, 0.98, 1.0), resistances=(BOLTED, ARC_AND_TOWER, FaultResistance(10)))


def simulator_of(slow, snapshot, prefault=None):
    return Simulator(slow.scheme, FaultNetwork.of(snapshot.topology, slow.impedances), prefault)


def sample(faults, count, seed=0):
    return faults.take(np.sort(np.random.default_rng(seed).permutation(len(faults))[:count]))


def faults_of(slow, snapshot, elements=None):
    elements = np.flatnonzero(live_elements(snapshot.topology)) if elements is None else elements
    return PLAN.faults(elements, slow.scheme.tower_ohm)


def agrees(record, outcome):
    ours = {(trip["breaker"], trip["relay"], trip["stage"], trip["wrong"]): trip["time_s"] for trip in record["trips"]}
    theirs = {(trip.breaker, trip.relay, trip.stage, trip.wrong): trip.time_s for trip in outcome.trips}
    return (
        len(ours) == len(record["trips"])
        and ours == pytest.approx(theirs, rel=TIME)
        and record["outcome"] == outcome.verdict
        and record["cleared_s"] == pytest.approx(outcome.cleared_s, rel=TIME)
        and record["margin_s"] == pytest.approx(outcome.margin_s, rel=TIME, abs=TIME * min(outcome.cleared_s, 10))
    )


def compared(slow, snapshot, faults, groups=None, prefault=None):
    """Counts of the verdicts and stages that agree, and those faults that do not.

    Counted apart are those on a border, and those in which the product says that it could not hold a split station.
    """
    groups = np.ones((1, len(slow.scheme.ids)), dtype=np.intp) if groups is None else groups
    outcomes = simulator_of(slow, snapshot, prefault).run(faults, groups)
    counts, differing = Counter(), []
    for row in range(len(faults)):
        fault = Fault.of(slow.scheme, faults, row)
        outcome, record = slow.run(snapshot, groups[faults.variant[row]], fault, prefault), outcomes.record(row)
        if agrees(record, outcome):
            counts.update([outcome.verdict, *{trip.stage for trip in outcome.trips}])
        elif outcome.nearest_border < BORDER:
            counts["border"] += 1
        elif outcomes.endings.joined_port[row] != NONE:
            counts["split"] += 1
        else:
            differing.append((fault, outcome, record))
    return counts, differing


def assert_agreement(slow, snapshot, faults, groups=None, showing=(), prefault=None):
    """`showing` are verdicts and stages that must occur, so that the sample is known to test them."""
    counts, differing = compared(slow, snapshot, faults, groups, prefault)
    assert differing == []
    assert counts["border"] + counts["split"] <= len(faults) // 50
    assert set(showing) <= set(counts)


def mixed_groups(slow, variants, seed=0):
    """Group 1 everywhere, then groups at random; some of them are not in the relay."""
    groups = np.random.default_rng(seed).integers(1, 6, (variants, len(slow.scheme.ids)))
    groups[0] = 1
    return groups


def mixed_ring():
    """The ring with distance relays beside the overcurrent relays of two lines."""
    ring = site("config/examples/ring")
    zones = {"x1_ohm": 1.2, "x2_ohm": 2.2, "r2pp_ohm": 8.0, "r2pe_ohm": 12.0}
    return with_groups(ring, {relay: [zones, zones | {"x2_ohm": 3.5}] for relay in ("SA@S", "SA@A", "AB@A", "AB@B")})


def fused_spur():
    grid = drawn({"ab": 0.1, "bc": {"x_pu": 0.1, "device_at_from": "fuse"}}, {"a": 0.1})
    return with_relays(grid, {"ab@a": {}}, {"ab@a": [(400, 0.1)]})


def site(path):
    return load_grid(load_config(None, ROOT / path))


GRIDS = {
    "demo": uncoordinated_demo,
    "ring": lambda: site("config/examples/ring"),
    "mixed ring": mixed_ring,
    "case39": lambda: matpower_grid("case39"),
    "fused spur": fused_spur,
}


@cache
def normal(name):
    grid = GRIDS[name]()
    return SlowSimulator(grid), Snapshot.normal(grid)


@pytest.mark.parametrize(
    ("name", "count", "showing"),
    [
        ("demo", 100, ["cleared", "slow", "wrong_trip", "uncleared", "zone 1", "zone 2", "zone 3", "assumed"]),
        ("case39", 50, ["cleared", "wrong_trip", "uncleared"]),
        ("ring", 150, ["cleared", "slow", "wrong_trip", "timed", "instantaneous"]),
        ("mixed ring", 100, ["zone 1", "zone 2", "timed"]),
        ("fused spur", 30, ["assumed", "timed"]),
    ],
)
def test_faults_end_alike_in_any_groups(name, count, showing):
    slow, snapshot = normal(name)
    faults = sample(faults_of(slow, snapshot), count).in_variant(np.arange(count) % 3)
    assert_agreement(slow, snapshot, faults, mixed_groups(slow, 3), showing)


@pytest.mark.parametrize("name", ["demo", "mixed ring"])
def test_busbar_faults_end_alike(name):
    slow, snapshot = normal(name)
    faults = faults_of(slow, snapshot)
    faults = sample(faults.take(faults.element >= len(slow.grid.branches)), 30)
    assert_agreement(slow, snapshot, faults, showing=["assumed"])


@pytest.mark.parametrize(("name", "breaker"), [("demo", "4-25-1@4"), ("demo", "12-26-1@26"), ("ring", "AB@A")])
def test_faults_on_a_line_that_is_live_from_one_end_end_alike(name, breaker):
    slow, snapshot = normal(name)
    snapshot = snapshot.switched([breaker])
    faults = faults_of(slow, snapshot, np.array([slow.grid.branches.index[breaker.split("@")[0]]]))
    assert_agreement(slow, snapshot, sample(faults, 15), showing=["cleared"])


def with_open_ends(slow, faults):
    """The faults on lines, with the from end and the to end open in turn."""
    count = len(slow.grid.branches)
    faults = faults.take(faults.element < count)
    return replace(faults, open_end=faults.element + count * (np.arange(len(faults)) % 2))


@pytest.mark.parametrize("name", ["demo", "mixed ring"])
def test_a_fault_with_an_open_end_ends_as_in_the_topology_with_that_end_open(name):
    slow, snapshot = normal(name)
    faults = with_open_ends(slow, sample(faults_of(slow, snapshot), 30))
    assert_agreement(slow, snapshot, faults, showing=["cleared"])


@pytest.mark.parametrize("breakers", [True, False], ids=["breaker", "relay"])
@pytest.mark.parametrize(("name", "count"), [("demo", 30), ("mixed ring", 100)])
def test_faults_end_alike_with_a_failure(name, count, breakers):
    slow, snapshot = normal(name)
    faults = with_failures(simulator_of(slow, snapshot), faults_of(slow, snapshot), breakers)
    assert_agreement(slow, snapshot, sample(faults, count), showing=["cleared", "wrong_trip", "assumed"])


@pytest.mark.parametrize("name", ["demo", "mixed ring"])
def test_the_failures_are_those_of_the_relays_that_look_towards_the_fault(name):
    slow, snapshot = normal(name)
    plan = FaultPlan([0.5], types=[AG, BC], resistances=[BOLTED])
    faults = plan.faults(np.flatnonzero(live_elements(snapshot.topology)), slow.scheme.tower_ohm)
    expected = Counter()
    for fault in (Fault.of(slow.scheme, faults, row) for row in range(len(faults))):
        for port, relays in slow.guards(snapshot.topology, fault).items():
            expected[replace(fault, failed_breaker=slow.grid.breakers.id[port])] += 1
            expected.update(replace(fault, failed_relay=relay.id) for relay in relays)
    failed = [with_failures(simulator_of(slow, snapshot), faults, breakers) for breakers in (True, False)]
    assert Counter(Fault.of(slow.scheme, each, row) for each in failed for row in range(len(each))) == expected


def test_a_relay_that_looks_away_does_not_stand_in_for_a_failed_one():
    slow, snapshot = normal("ring")
    faults = faults_of(slow, snapshot, np.array([len(slow.grid.branches) + slow.grid.buses.index["HV"]]))
    failed = np.full(len(faults), slow.scheme.ids.tolist().index("T1-S-67"))
    assert_agreement(slow, snapshot, replace(faults, failed_relay=failed), showing=["cleared"])


@pytest.mark.parametrize("seed", range(4))
def test_faults_end_alike_in_random_grids_and_switchings(seed):
    grid = guarded_everywhere(random_grid(seed)) if seed % 2 else random_grid(seed)
    slow = SlowSimulator(grid)
    for step, snapshot in enumerate(switchings(grid, seed, 4)):
        assert_agreement(slow, snapshot, sample(faults_of(slow, snapshot), 12, step), showing=["cleared"])


@pytest.mark.parametrize(
    ("seed", "stations", "opened", "loaded", "failing", "showing"),
    [
        (0, False, [], False, None, ["teleprotection", "differential", "wrong_trip"]),
        (3, False, ["L8@C", "L0@B"], True, None, ["teleprotection"]),
        (2, False, [], False, "relay", ["teleprotection", "zone 3"]),
        (1, True, ["CB3"], False, None, ["teleprotection"]),
        (5, True, [], True, "breaker", ["breaker failure", "teleprotection"]),
    ],
)
def test_faults_end_alike_with_shapes_schemes_tees_and_stations_mixed(seed, stations, opened, loaded, failing, showing):
    grid = mixed_mesh(seed, stations)
    slow, snapshot = SlowSimulator(grid), Snapshot.normal(grid).switched(opened)
    faults = faults_of(slow, snapshot)
    if failing:
        faults = with_failures(simulator_of(slow, snapshot), faults, failing == "breaker")
    faults = sample(faults, 40, seed).in_variant(np.arange(40) % 3)
    prefault = load_before(snapshot, slow.config) if loaded else None
    assert_agreement(slow, snapshot, faults, mixed_groups(slow, 3, seed), showing, prefault)


def test_distant_relays_see_a_fault_that_resonates_with_a_series_capacitor():
    """Near 40% of ab the network's reactance passes through 0, so the current is far above that at either end."""
    lines = {"ab": 0.6, "bc": -0.4, "cd": 0.02, "de": 0.02}
    grid = drawn({name: {"x_pu": x, "r_pu": 0.001} for name, x in lines.items()}, {"a": 0.02, "d": 0.02, "e": 0.02})
    slow, plan = SlowSimulator(grid), FaultPlan([0.3, 0.36, 0.39, 0.42], types=[AG, BC], resistances=[BOLTED])
    faults = plan.faults(np.array([0]), slow.scheme.tower_ohm)
    assert_agreement(slow, Snapshot.normal(grid), faults, showing=["wrong_trip"])


def idle_commands_compared(slow, snapshot, faults):
    """Pairs of what an idle group is said to command and what it commands when active; None for no command.

    Until the relay's first command in either group, the events are the same. So only that time is compared.
    """
    scheme, groups = slow.scheme, mixed_groups(slow, 2)[1]
    outcomes = simulator_of(slow, snapshot).run(faults, groups, Recording(idle_groups=True))
    assert len(outcomes.trips) == len(simulator_of(slow, snapshot).run(faults, groups).trips)
    for row in range(len(faults)):
        fault, idle = Fault.of(scheme, faults, row), outcomes.idle_trips.take(outcomes.idle_trips.fault == row)
        active_s = {trip.relay: trip.time_s for trip in slow.run(snapshot, groups, fault).trips}
        said = {
            setting: (STAGES[stage], time_s, wrong)
            for setting, stage, time_s, wrong in zip(idle.setting, idle.stage, idle.time_s, idle.wrong, strict=True)
        }
        for relay, name in enumerate(scheme.ids):
            if name not in active_s and relay not in idle.setting // scheme.width:
                continue
            in_use = scheme.settings_of(np.array([relay]), groups[[relay]])[0] % scheme.width
            for column in set(np.flatnonzero(scheme.has[relay])) - {in_use}:
                switched = np.where(np.arange(len(groups)) == relay, column + 1, groups)
                trips = [trip for trip in slow.run(snapshot, switched, fault).trips if trip.relay == name]
                given = (trips[0].stage, trips[0].time_s, trips[0].wrong) if trips else None
                until_s = active_s.get(name, np.inf) + slow.options.breaker_s / 2
                pair = said.get(relay * scheme.width + column), given
                yield [command if command and command[1] < until_s else None for command in pair]


@pytest.mark.parametrize(("name", "count"), [("demo", 12), ("mixed ring", 25)])
def test_an_idle_group_is_said_to_command_what_it_would_when_active(name, count):
    slow, snapshot = normal(name)
    pairs = list(idle_commands_compared(slow, snapshot, sample(faults_of(slow, snapshot), count)))
    assert sum(given is not None for _, given in pairs) >= count
    for said, given in pairs:
        assert said == (given and (given[0], pytest.approx(given[1], rel=TIME), given[2]))
