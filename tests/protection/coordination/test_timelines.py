"""Timelines worked by hand. At 100 kV, 1 pu is 100 ohm and 577.35 A. Relays take 20 ms, and breakers 60 ms."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from tests.support.overcurrent_grids import with_relays
from tests.support.relay_grids import drawn, with_groups
from tests.support.scheme_grids import double_circuit_with_pott, outfeed_tee, with_failure_protection, with_scheme
from tests.support.slow_events import Fault, SlowSimulator
from tests.support.station_grids import breaker_and_a_half, ring_station
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.faults import BOLTED, FAULT_TYPES, FaultPlan
from zonewatch.protection.coordination.stepping import Simulator

BASE_A = 1e3 / 3**0.5
BACKUP = "breaker failure"


def by_name(trips):
    return {trip["breaker" if trip["stage"] == BACKUP else "relay"]: (trip["stage"], trip["time_s"]) for trip in trips}


def assert_timeline(grid, fault, trips, verdict, cleared_s, margin_s=np.inf):
    """Both simulators must give these trips, as {relay: (stage, seconds)}; by breaker for breaker failure."""
    slow = SlowSimulator(grid)
    plan = FaultPlan([fault.position], [FAULT_TYPES.index(fault.type)], [BOLTED])
    faults = plan.faults(np.array([grid.branches.index[fault.element]]), slow.scheme.tower_ohm)
    if fault.failed_breaker:
        faults = replace(faults, failed_breaker=np.array([grid.breakers.index[fault.failed_breaker]]))
    simulator = Simulator(slow.scheme, slow.engine.normal.network)
    ours = simulator.run(faults, np.ones(len(slow.scheme.ids), dtype=np.intp)).record(0)
    theirs = slow.run(Snapshot.normal(grid), {}, fault)

    expected = {relay: (stage, pytest.approx(time_s)) for relay, (stage, time_s) in trips.items()}
    ending = verdict, pytest.approx(cleared_s), pytest.approx(margin_s, abs=1e-6)
    assert by_name(ours["trips"]) == expected
    assert (ours["outcome"], ours["cleared_s"], ours["margin_s"]) == ending
    assert by_name(map(asdict, theirs.trips)) == expected
    assert (theirs.verdict, theirs.cleared_s, theirs.margin_s) == ending


def radial(backup_s):
    """Ga - a --ab-- b --bc-- c. Both lines have 10 ohm, and zone 2 at a reaches past c."""
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1})
    return with_groups(grid, {"ab@a": [{"x2_ohm": 25.0, "t2_s": backup_s}], "bc@b": [{"x2_ohm": 12.0}]})


def test_a_backup_that_runs_out_while_the_breaker_opens_trips_too():
    trips = {"bc@b": ("zone 2", 0.37), "ab@a": ("zone 2", 0.42)}
    assert_timeline(radial(0.40), Fault("bc", 0.95, "ABC"), trips, "wrong_trip", 0.43, margin_s=0.05)


def test_a_backup_that_is_slower_by_more_than_a_breaker_time_resets():
    assert_timeline(radial(0.42), Fault("bc", 0.95, "ABC"), {"bc@b": ("zone 2", 0.37)}, "cleared", 0.43, margin_s=0.07)


def test_the_backup_rightly_clears_what_a_failed_breaker_leaves():
    trips = {"bc@b": ("zone 1", 0.02), "ab@a": ("zone 2", 0.62)}
    assert_timeline(radial(0.6), Fault("bc", 0.5, "AG", failed_breaker="bc@b"), trips, "cleared", 0.68)


def test_a_timer_that_stays_picked_up_runs_on_through_an_opening():
    """Ga - a --ab-- b - Gb. Zone 2 at a picks up at once, and does not start again when b opens at 80 ms."""
    grid = with_groups(
        drawn({"ab": 0.1}, {"a": 0.1, "b": 0.1}), {name: [{"x2_ohm": 12.0}] for name in ("ab@a", "ab@b")}
    )
    trips = {"ab@b": ("zone 1", 0.02), "ab@a": ("zone 2", 0.37)}
    assert_timeline(grid, Fault("ab", 0.95, "ABC"), trips, "cleared", 0.43)


def test_a_timer_resets_when_an_opening_takes_its_current_away():
    """Ga - a ==ab1, ab2== b, and the fault at 95% of ab1. The current of ab2 returns over the last 5%.

    So ab2@a sees 10.5 ohm until ab1@b opens at 80 ms. Its zone 2 would have run out at 0.22 s, before that of ab1@a.
    """
    grid = drawn({"ab1": 0.1, "ab2": 0.1}, {"a": 0.1})
    groups = {"ab1@a": [{"x2_ohm": 12.0}], "ab1@b": [{"x2_ohm": 12.0}], "ab2@a": [{"x2_ohm": 12.0, "t2_s": 0.2}]}
    trips = {"ab1@b": ("zone 1", 0.02), "ab1@a": ("zone 2", 0.37)}
    assert_timeline(with_groups(grid, groups), Fault("ab1", 0.95, "ABC"), trips, "cleared", 0.43, margin_s=0.2)


def test_the_far_end_trips_in_sequence_once_the_near_end_has_opened():
    """As above, with the fault at 2% of ab1. ab1@b carries 1% of the 5.66 kA: 57 A, too little to measure in.

    Once ab1@a has opened at 80 ms it carries all, and its zone 2 starts only then. That of ab2@a falls short.
    """
    grid = drawn({"ab1": 0.1, "ab2": 0.1}, {"a": 0.1})
    grid = with_groups(grid, {name: [{"x2_ohm": 12.0}] for name in grid.relays.id})
    trips = {"ab1@a": ("zone 1", 0.02), "ab1@b": ("zone 2", 0.08 + 0.37)}
    assert_timeline(grid, Fault("ab1", 0.02, "ABC"), trips, "cleared", 0.51)


def test_an_overcurrent_relay_carries_its_travel_through_a_change_of_current():
    """Ga - a ==ab1, ab2== b, the fault at the middle of ab1, and very inverse relays that pick up at 1 pu.

    At first 1/0.1375 pu flows, a quarter of it round through b. With ab1@a open, 1/0.25 pu flows that way.
    """
    grid = drawn({"ab1": 0.1, "ab2": 0.1}, {"a": 0.1})
    groups = {"ab1@a": [(BASE_A, 0.1)], "ab1@b": [(BASE_A, 0.2)]}
    grid = with_relays(grid, {"ab1@a": {}, "ab1@b": {}}, groups, curve="iec_vi", direction="forward")
    first_s = 0.1 * 13.5 / (0.75 / 0.1375 - 1)
    travel = (first_s + 0.06) / (0.2 * 13.5 / (0.25 / 0.1375 - 1))
    second_s = first_s + 0.06 + (1 - travel) * 0.2 * 13.5 / (1 / 0.25 - 1)
    trips = {"ab1@a": ("timed", first_s), "ab1@b": ("timed", second_s)}
    assert_timeline(grid, Fault("ab1", 0.5, "ABC"), trips, "cleared", second_s + 0.06)


@pytest.mark.parametrize(
    ("fault_type", "trips", "cleared_s"), [("AG", {}, 0.0), ("BCG", {"ab@a": ("zone 1", 0.02)}, 0.08)]
)
def test_on_an_unearthed_network_only_a_fault_between_phases_draws_current(fault_type, trips, cleared_s):
    grid = with_groups(drawn({"ab": 0.1}, {"a": {"x1_pu": 0.1, "earthed": False}}), {"ab@a": [{"x2_ohm": 12.0}]})
    assert_timeline(grid, Fault("ab", 0.5, fault_type), trips, "cleared", cleared_s)


def test_a_fault_beyond_every_reach_is_never_cleared():
    grid = with_groups(drawn({"ab": 0.1}, {"a": 0.1}), {"ab@a": [{"x2_ohm": 9.0}]})
    assert_timeline(grid, Fault("ab", 0.95, "BC"), {}, "uncleared", np.inf)


@pytest.mark.parametrize(
    ("sources", "scheme", "trips", "cleared_s"),
    [
        ("ab", {"kind": "putt"}, {"ab@b": ("zone 1", 0.02), "ab@a": ("teleprotection", 0.03)}, 0.09),
        ("ab", {"kind": "putt", "in_service": False}, {"ab@b": ("zone 1", 0.02), "ab@a": ("zone 2", 0.37)}, 0.43),
        ("a", {"kind": "putt"}, {"ab@a": ("zone 2", 0.37)}, 0.43),
        ("a", {"kind": "pott", "echo": "weak"}, {"ab@a": ("teleprotection", 0.03)}, 0.09),
        ("a", {"kind": "differential"}, dict.fromkeys(["ab@a", "ab@b"], ("differential", 0.03)), 0.09),
    ],
)
def test_a_terminal_with_no_source_defeats_putt_but_not_an_echo_or_a_differential(sources, scheme, trips, cleared_s):
    """a --ab-- b, with the fault beyond zone 1 of a. With no source at b, its zone 1 sees nothing to send for."""
    grid = drawn({"ab": 0.1}, dict.fromkeys(sources, 0.1))
    grid = with_scheme(with_groups(grid, {name: [{"x2_ohm": 12.0}] for name in grid.relays.id}), "ab", **scheme)
    assert_timeline(grid, Fault("ab", 0.95, "ABC"), trips, "cleared", cleared_s)


def test_a_current_reversal_trips_the_healthy_circuit_unless_pott_guards_against_it():
    """At first ab2@a sees 12.1 ohm and sends. Once ab1@b has opened at 80 ms, ab2@b sees 10 + 3 x 9.5 ohm in front."""
    fault, trips = Fault("ab1", 0.95, "ABC"), {"ab1@b": ("zone 1", 0.02), "ab1@a": ("zone 2", 0.37)}
    assert_timeline(double_circuit_with_pott(True), fault, trips, "cleared", 0.43, margin_s=0.08 + 0.62 - 0.37)
    trips["ab2@b"] = "teleprotection", 0.08 + 0.03
    assert_timeline(double_circuit_with_pott(False), fault, trips, "wrong_trip", 0.43, margin_s=0)


def test_outfeed_blocks_a_tee_for_its_own_fault_until_the_near_end_has_opened():
    """Current leaves at c and returns through b, so c sees 2.5 ohm behind it. Without cb, nothing blocks."""
    fault = Fault("tb", 0.95, "ABC")
    trips = {"tb@b": ("zone 1", 0.02), "at@a": ("teleprotection", 0.08 + 0.05)}
    assert_timeline(outfeed_tee(), fault, trips, "cleared", 0.19)
    assert_timeline(outfeed_tee(cb_closed=False), fault, {"at@a": ("teleprotection", 0.05)}, "cleared", 0.11)


BOTH_ENDS = {"LA@a": ("zone 1", 0.02), "LA@A": ("zone 1", 0.02)}


@pytest.mark.parametrize(("failed", "adjoining"), [("CB1", ["CB4"]), ("CB2", ["CB3", "LB@B"])])
def test_breaker_failure_protection_clears_the_busbar_or_the_neighbouring_circuit(failed, adjoining):
    trips = BOTH_ENDS | dict.fromkeys(adjoining, (BACKUP, 0.02 + 0.15))
    grid = with_failure_protection(breaker_and_a_half())
    assert_timeline(grid, Fault("LA", 0.5, "ABC", failed_breaker=failed), trips, "cleared", 0.23)


def test_remote_backup_that_races_breaker_failure_protection_trips_wrongly():
    """With three lines feeding the station alike, LC@C sees 10 + 3 x 5 ohm."""
    grid = with_failure_protection(breaker_and_a_half(), {"LC@C": [{"x2_ohm": 30.0, "t2_s": 0.2}]})
    trips = BOTH_ENDS | {"CB4": (BACKUP, 0.17), "LC@C": ("zone 2", 0.22)}
    assert_timeline(grid, Fault("LA", 0.5, "ABC", failed_breaker="CB1"), trips, "wrong_trip", 0.23, margin_s=0.05)


def test_without_breaker_failure_protection_one_stuck_breaker_of_two_keeps_the_fault_fed():
    grid = with_failure_protection(ring_station(), delay_s=np.nan)
    assert_timeline(grid, Fault("LA", 0.5, "ABC", failed_breaker="ab"), BOTH_ENDS, "uncleared", np.inf)


def test_an_end_whose_breaker_is_stuck_does_not_echo_once_the_breakers_around_it_are_open():
    """Only LA@A has the scheme's zone 3, so it waits for its zone 2. The other lines' zones 2 reset at 0.23 s."""
    zone3 = {"x2_ohm": 12.0, "x3_ohm": 13.0, "r3pp_ohm": 5.0, "r3pe_ohm": 5.0, "t3_s": 1.0}
    grid = with_failure_protection(breaker_and_a_half(), {"LA@A": [zone3]})
    grid = with_scheme(grid, "LA", kind="pott", forward_zone=3)
    trips = {"LA@a": ("zone 1", 0.02), "LA@A": ("zone 2", 0.37)} | dict.fromkeys(["CB3", "LB@B"], (BACKUP, 0.17))
    assert_timeline(grid, Fault("LA", 0.05, "ABC", failed_breaker="CB2"), trips, "cleared", 0.43, margin_s=0.2)
