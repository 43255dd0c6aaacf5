from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pytest

from tests.support.line_faults import plain, recorded
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.report import find_fault
from zonewatch.faults.records.signals import Signals
from zonewatch_sim.transients.circuit import BALANCED, Fault
from zonewatch_sim.transients.simulation import Timing

OPTIONS = RecordOptions()
NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
EARTH = Fault("AG", 0.7, 15.0)
LINE = plain(EARTH).line


@cache
def ends(fault=EARTH, **circuit):
    return recorded(plain(fault, **circuit))


def found(near, far=None, line=LINE):
    return find_fault(near, line, OPTIONS, far).record()


def stages(*states, hz=50.0):
    """Sinusoids that change every 80 ms; each state is (kV, kA) by phase, as multiples of a balanced set."""
    time_s = np.arange(320 * len(states)) / 4000
    kv, ka = (np.repeat([np.ones(3) * state[k] * BALANCED for state in states], 320, axis=0).T for k in (0, 1))
    turning = 1e3 * np.exp(2j * np.pi * hz * time_s)
    return Signals(time_s, (kv * turning).real, (ka * turning).real, 50.0)


def three_phase_fault(fraction, ka=4):
    return fraction * abs(LINE.z1_ohm) * ka, ka * abs(LINE.z1_ohm) / LINE.z1_ohm


def test_both_ends_need_no_common_clock_or_rate():
    near, far = ends()
    far = replace(far, time_s=far.time_s + 0.0137).resampled(20)
    result = found(near, far)
    assert (result["method"], result["fault_type"]) == ("two_ended", "AG")
    assert result["distance_km"] == pytest.approx(70, abs=0.3)


@pytest.mark.parametrize("fault", [EARTH, Fault("ABC", 0.7, 3.0)])
def test_the_phases_may_turn_the_other_way(fault):
    near, far = (replace(e, voltage_v=e.voltage_v[[0, 2, 1]], current_a=e.current_a[[0, 2, 1]]) for e in ends(fault))
    assert [each["distance_km"] for each in found(near, far)["estimates"]] == pytest.approx([70, 70], abs=1.5)


def test_a_far_end_that_feeds_nothing_still_gives_its_voltage():
    near, far = ends(x1_ohm=(15.0, 1e6, 1e6), angles_deg=(0, 0, 0))
    far = replace(far, current_a=stages((0, 0.01), (0, 0.01)).current_a[:, : len(far.time_s)])
    assert found(far)["text"] == "The record shows no fault current, though its voltages dip."
    result = found(near, far)
    assert result["method"] == "two_ended" and result["distance_km"] == pytest.approx(70, abs=0.5)


def test_faults_off_the_line_get_no_distance():
    near, far = ends(Fault("BC", 0.02, line=1))
    assert [found(*given)["status"] for given in ((near, far), (far,))] == ["beyond", "reverse"]
    assert found(near, far)["distance_km"] is found(far)["distance_km"] is None
    assert found(ends(Fault("BC", 0.5, line=1))[0])["status"] == "beyond"


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda far: ends(Fault("BC", 0.7))[1], "another fault, BC"),
        (lambda far: replace(far, origin=NOON + timedelta(hours=1)), "3600 s away"),
        (lambda far: replace(far, current_a=-far.current_a), "reversed"),
        (lambda far: replace(far, voltage_v=far.voltage_v / 2), "does not fit"),
        (lambda far: far.between(-1, 0.01), "cut short"),
        (lambda far: replace(far, current_a=0 * far.current_a), "left out"),
        (lambda far: replace(far, current_a=stages((0, 0.01), (0, 0.01)).current_a[:, :560]), "not fit"),
    ],
)
def test_a_far_record_that_does_not_belong_is_left_out(spoil, said):
    near, far = ends()
    result = found(replace(near, origin=NOON), spoil(far))
    assert result["method"] == "one_ended" and said in result["assumed"][0]


def test_arrival_times_locate_within_a_span_where_the_clocks_agree():
    fast = recorded(plain(Fault("BG", 0.313, 20.0, 200.0)), Timing(1e-6, 0.03, 0.026))
    near, far = (replace(end, origin=NOON) for end in fast)
    result = found(near, far)
    assert result["method"] == "travelling_wave" and result["distance_km"] == pytest.approx(31.3, abs=0.1)
    result = found(near, replace(far, origin=NOON + timedelta(microseconds=100)))
    assert result["method"] == "two_ended" and "clocks" in result["assumed"][0]


def test_wrong_line_data_shows_as_a_gap_between_the_methods():
    result = found(*ends(Fault("AG", 0.7)), line=replace(LINE, z0_ohm=2 * LINE.z0_ohm))
    assert result["distance_km"] == pytest.approx(70, abs=0.3) and "different distances" in result["assumed"][0]


def test_a_system_off_its_frequency():
    result = found(stages((188, 0.5), three_phase_fault(0.4), (188, 0), hz=49.2), line=replace(LINE, b1_s=0))
    assert result["distance_km"] == pytest.approx(40, abs=0.1)
    assert (result["inception_s"], result["duration_s"]) == pytest.approx((0.08, 0.08), abs=1e-3)


def test_switching_before_the_fault_is_passed_over():
    result = found(stages((188, 0), (188, 1), three_phase_fault(0.4)))
    assert result["inception_s"] == pytest.approx(0.16, abs=1e-3)
    assert result["distance_km"] == pytest.approx(40, abs=0.3)


@pytest.mark.parametrize(
    "after",
    [
        (188, 0.5),
        (188, 0),
        (0, 0),
        (188, np.array([0, 0.5, 0.5])),
        (187, 1.2),
        (np.array([20, 188, 188]), np.array([0, 0.5, 0.5])),
    ],
    ids=["steady", "opened", "opened, with the VTs", "one pole opened", "load picked up", "one pole, with its VT"],
)
def test_switching_is_no_fault(after):
    result = found(stages((188, 0.5), after))
    assert (result["status"], result["fault_type"]) == ("no_fault", None)


def test_a_fault_behind_a_line_on_charge_is_not_on_it():
    assert (
        found(stages((188, 0.05j), (np.array([0, 188, 188]), np.array([0.008j, 0.05j, 0.05j]))))["status"] == "no_fault"
    )


@pytest.mark.parametrize(
    ("span", "said"),
    [
        ((-1, 0.012), "ends 12 ms into"),
        ((-0.005, 1), "at its start"),
        ((0.03, 1), "at its start"),
        ((-0.01, 0.02), "1.5 cycles"),
    ],
)
def test_a_record_that_is_cut_short_says_so(span, said):
    result = found(ends(Fault("AG", 0.1))[0].between(*span))
    assert result["status"] == "too_short" and said in result["text"] and result["distance_km"] is None


def test_what_is_lacking_is_named():
    near, _ = ends()
    assert "lacks the currents" in found(replace(near, current_a=0 * near.current_a))["text"]
    blind = found(replace(near, voltage_v=0 * near.voltage_v))
    assert (blind["status"], blind["fault_type"], blind["distance_km"]) == ("missing_channels", "AG", None)
    assert "three healthy phases" in found(replace(near, voltage_v=near.voltage_v * [[0], [1], [1]]))["text"]
    assert "zero-sequence impedance is not given" in found(near, line=replace(LINE, z0_ohm=None))["text"]
