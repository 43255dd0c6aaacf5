from dataclasses import replace

import numpy as np
import pytest

from tests.support.line_faults import plain, recorded, relay_trip
from zonewatch.faults.records.options import RecordOptions
from zonewatch.protection.numerical.measuring import LOOPS, PER_CYCLE, measure
from zonewatch_sim.transients.circuit import FAULT_TYPES, Fault
from zonewatch_sim.transients.recorder import RECORDER
from zonewatch_sim.transients.simulation import simulate

RADIAL = {"km": 40.0, "x1_ohm": (10.0, 1e6, 1e6), "angles_deg": (0, 0, 0)}


def trip(fault, **circuit):
    drawn = plain(fault, **circuit)
    return relay_trip(recorded(drawn)[0], drawn.zones)


def test_each_type_releases_its_loops_and_they_measure_the_line_and_the_fault():
    drawn = [plain(Fault(kind, 0.6, 4.0, 0.0), **RADIAL) for kind in FAULT_TYPES]
    seen = [near.resampled(PER_CYCLE) for near, _ in simulate([each.case for each in drawn], RECORDER)]
    zones = drawn[0].zones
    measured = measure(seen, zones.line_ohm[0], zones.k0[0], RecordOptions())
    for case, kind in enumerate(FAULT_TYPES):
        released = np.flatnonzero(measured.released[case, :, -1])
        assert [LOOPS[loop] for loop in released] == (["AB", "BC", "CA"] if kind == "ABC" else [kind[:2]])
        assert measured.x_ohm[case, released, -40:] == pytest.approx(0.6 * 16, rel=0.01)
        between_the_phases = 0 if kind in ("ABG", "BCG", "CAG") else 4
        assert measured.fault_ohm[case, released, -40:] == pytest.approx(between_the_phases, abs=0.1)


def test_the_counter_is_slower_towards_the_edge_and_zone_2_waits_for_its_timer():
    deep, edge, outside = (trip(Fault("AG", position), **RADIAL) for position in (0.1, 0.83, 0.87))
    assert (deep.zone, edge.zone, outside.zone) == (1, 1, 2)
    assert deep.time_s + 0.015 < edge.time_s
    assert 0.36 < outside.time_s < 0.39


@pytest.mark.parametrize(("kind", "reach_ohm"), [("AG", 4.5 * 13.6), ("BC", 3 * 13.6)])
def test_the_resistive_reach_is_per_loop(kind, reach_ohm):
    assert [trip(Fault(kind, 0.1, share * reach_ohm), **RADIAL).zone for share in (0.95, 1.05)] == [1, 2]


def test_a_bolted_fault_at_the_relay_has_a_direction():
    assert trip(Fault("ABC", 0.0)).zone == 1
    assert trip(Fault("ABC", 0.0, on_bus=True)) is None


def test_the_charging_current_of_a_line_with_no_source_beyond_trips_nothing():
    assert trip(Fault("AG", 0.0, on_bus=True), **RADIAL) is None


def test_exported_load_does_not_pull_a_resistive_fault_into_zone_1():
    drawn = plain(Fault("AG", 1.0, 20.0, on_bus=True), angles_deg=(0, -35, -35), x1_ohm=(10.0, 10.0, 20.0))
    near, zones = recorded(drawn)[0], drawn.zones
    measured = measure([near.resampled(PER_CYCLE)], zones.line_ohm[0], zones.k0[0], RecordOptions())
    assert measured.x_ohm[0, 0, -1] < zones.x_ohm[0, 0] and measured.fault_ohm[0, 0, -1] < zones.rpe_ohm[0, 0]
    assert relay_trip(near, zones).zone == 2


def test_a_timer_drops_off_when_the_fault_goes():
    drawn = plain(Fault("AG", 0.95))
    near = recorded(drawn)[0]
    voltage_v, current_a = (np.hstack([values, values[:, :240]]) for values in (near.voltage_v, near.current_a))
    gone = replace(near, time_s=near.time_s[0] + np.arange(800) / 4000, voltage_v=voltage_v, current_a=current_a)
    assert relay_trip(near, drawn.zones).zone == 2
    assert relay_trip(gone, drawn.zones) is None
