"""Waveforms through the numerical relay, against the phasor geometry of `Elements` and against worked values."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.line_faults import circuit, overhead_line
from tests.support.mho_borders import K0, LINE, LINES, TIMING, answers, element, relay, settled
from zonewatch.protection.distance.elements import MEMORY_MHO, MHO, POLYGON, QUADRILATERAL, Elements
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.simulation import simulate

CORNERS = {"corners": np.array([[0, 14 - 3j, 18 + 15j, 2 + 17j, -5 + 12j]] * 2)}
WEDGES = {"load_ohm": np.full((2, 2), 7.0), "load_lag": np.full((2, 2), 0.6), "load_lead": np.full((2, 2), 0.6)}


@cache
def faults(behind=False):
    return settled(24 if behind else 32, seed=3, behind=behind)


def near_ends(*given, x1_ohm=(20.0, 1e6, 1e6)):
    grid = circuit(LINES, x1_ohm, x1_ohm, 12.0, (0, 0, 0))
    return [ends[0] for ends in simulate([TransientCase(grid, fault) for fault in given], TIMING)]


def zones(signals, elements, **more):
    return [trip and trip.zone for trip in relay(signals, elements, **more).trips()]


@pytest.mark.parametrize(
    ("shape", "given"),
    [
        (MHO, {}),
        (MHO, {"offset_ohm": 4.0}),
        (MHO, {"side_ohm": 4.0}),
        (MHO, WEDGES),
        (MEMORY_MHO, {}),
        (MEMORY_MHO, {"t_s": 0.3}),
        (POLYGON, CORNERS),
        (MHO, {"reverse": True}),
        (MEMORY_MHO, {"reverse": True}),
    ],
)
def test_waveforms_agree_with_the_phasors_within_three_per_cent_of_the_border(shape, given):
    tried, angles_deg = faults(behind="reverse" in given), []
    for angle_deg in (35, 85):
        for share in (0.97, 1.03):
            tripped, seen = answers(tried, element(shape, angle_deg, **given), share)
            assert set(tripped) == {share < 1}
            angles_deg += list(np.angle(seen * (-1 if "reverse" in given else 1), deg=True) - angle_deg)
    assert min(angles_deg) < -40 and max(angles_deg) > 40
    assert 0 < tried.earth.mean() < 1


@pytest.mark.parametrize(("shape", "given"), [(MHO, {}), (MEMORY_MHO, {}), (POLYGON, CORNERS)])
def test_no_element_trips_for_a_fault_on_its_other_side(shape, given):
    assert not any(zones(faults(behind=True).signals, element(shape, **given)))
    assert not any(zones(faults().signals, element(shape, reverse=True, **given)))


def test_an_offset_reaches_behind_as_far_as_the_phasors_say():
    for share in (0.95, 1.05):
        tripped, _ = answers(faults(behind=True), element(MHO, offset_ohm=8.0), share)
        assert len(tripped) > 4 and set(tripped) == {share < 1}


def test_the_worked_circle_cuts_the_r_axis_at_1_389_ohm_and_with_memory_at_11_650():
    """Zr = 8 and ZS = 20 ohm, both at 80 degrees. Between phases the relay sees half of the fault's resistance."""
    angle, ohms = np.radians(80), np.outer([1.389, 11.650], [0.98, 1.02]).ravel()
    x1_ohm = 20 * np.sin(angle), 1e6
    grid = circuit([overhead_line(0, 1, 2.0)], x1_ohm, x1_ohm, np.tan(angle), (0, 0))
    seen = [ends[0] for ends in simulate([TransientCase(grid, Fault("BC", 0.0, 2 * ohm)) for ohm in ohms], TIMING)]
    self_polarised, remembering = element(MHO, 80, 8.0), element(MEMORY_MHO, 80, 8.0)
    assert zones(seen, self_polarised) == [1, None, None, None]
    assert zones(seen, remembering) == [1, 1, 1, None]
    assert zones(seen, remembering, memory_s=0.0) == [1, None, None, None]
    assert zones(seen, element(MEMORY_MHO, 80, 8.0, t_s=0.02)) == [1, None, None, None]
    held = relay(seen, remembering).picked_up(np.ones(2, dtype=bool))[2]
    assert seen[2].time_s[-len(held) :][held].max() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "given"), [(MHO, {}), (MEMORY_MHO, {}), (MEMORY_MHO, {"t_s": 0.3}), (POLYGON, CORNERS)]
)
def test_a_three_phase_fault_at_the_relay_has_a_side_though_only_noise_is_left_of_the_voltage(shape, given):
    random = np.random.default_rng(0)
    seen = near_ends(*(Fault("ABC", 0.0, on_bus=behind) for behind in (False, True)), x1_ohm=(20.0, 20.0, 20.0))
    seen = [replace(each, voltage_v=each.voltage_v + random.normal(0, 200, each.voltage_v.shape)) for each in seen]
    assert zones(seen, element(shape, **given)) == [1, None]
    assert zones(seen, element(shape, reverse=True, **given)) == [None, 1]


def test_a_collapsing_voltage_does_not_trip_the_mho_that_looks_the_other_way():
    grid = circuit(LINES, (4.0, 5.0, 5.0), (4.0, 5.0, 5.0), 25.0, (0, 20, 20))
    cases = [TransientCase(grid, Fault("ABC", 0.0, 0.0, angle_deg)) for angle_deg in range(0, 180, 15)]
    assert not any(zones([ends[0] for ends in simulate(cases, TIMING)], element(MHO, reverse=True)))


def test_five_zones_have_their_own_directions_timers_and_compensation():
    def zone(number, share, t_s, shape=MHO, **given):
        return element(shape, np.angle(LINE.z1_ohm, deg=True), share * abs(LINE.z1_ohm), zone=number, t_s=t_s, **given)

    parts = [
        zone(1, 0.5, 0.0, k0=np.array([K0, 0.0])),
        zone(2, 0.7, np.array([0.3, 0.5])),
        zone(3, 0.9, np.inf),
        zone(4, 0.3, 0.8, QUADRILATERAL, reverse=True, side_ohm=5.0),
        zone(5, 1.2, 1.0),
    ]
    places = [("BC", 0.4), ("AG", 0.2), ("AG", 0.4), ("BC", 0.6), ("BC", 0.8)]
    seen = near_ends(*(Fault(*place) for place in places))
    seen += near_ends(Fault("AG", 0.0, 1.0, on_bus=True), x1_ohm=(20.0, 20.0, 20.0))
    tried = relay(seen, elements := Elements.joined(parts).in_order())
    answered = [(trip.zone, round(trip.time_s, 1)) for trip in tried.trips()]
    # Without compensation, an earth fault at 0.4 looks like one at 0.67.
    assert answered == [(1, 0.0), (1, 0.0), (2, 0.5), (2, 0.3), (5, 1.0), (4, 0.8)]
    assert tried.picked_up(elements.zone == 3)[:, -1].tolist() == [True] * 5 + [False]
