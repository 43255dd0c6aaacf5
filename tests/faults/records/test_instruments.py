"""Records of known faults, spoiled as failing instruments spoil them: the right distance, or none, but no wrong one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.line_faults import draw, plain, recorded
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.report import find_fault
from zonewatch_sim.transients.circuit import Fault
from zonewatch_sim.transients.recorder import RECORDER, with_noise
from zonewatch_sim.transients.simulation import simulate

LINE = plain(None).line


@cache
def ends(kind, position=0.7):
    return recorded(plain(Fault(kind, position, angle_deg=40.0)))


def found(near, far=None, line=LINE):
    return find_fault(near, line, RecordOptions(), far).record()


def failed(signals, phases, at_s, left=0.0):
    lost = np.outer([phase in phases for phase in "ABC"], signals.time_s > at_s)
    return replace(signals, voltage_v=np.where(lost, left, 1) * signals.voltage_v)


@pytest.mark.parametrize(("kind", "phases"), [("AG", "A"), ("AG", "ABC"), ("BC", "B"), ("ABC", "C")])
@pytest.mark.parametrize("left", [0.0, 0.4])
def test_a_voltage_that_fails_late_leaves_the_start_to_be_measured(kind, phases, left):
    result = found(failed(ends(kind)[0], phases, 0.04, left))
    assert result["fault_type"] == kind and result["distance_km"] == pytest.approx(70, abs=1)
    assert "drops out" in result["assumed"][0]


@pytest.mark.parametrize(
    ("kind", "phases", "at_s", "left"),
    [("AG", "A", 0.01, 0), ("AG", "A", 0.018, 0.4), ("AG", "B", 0, 0), ("BC", "B", 0, 0), ("ABC", "A", 0, 0)],
)
def test_a_voltage_that_fails_early_gives_the_type_and_no_distance(kind, phases, at_s, left):
    result = found(failed(ends(kind)[0], phases, at_s, left))
    assert (result["status"], result["fault_type"], result["distance_km"]) == ("missing_channels", kind, None)


def test_only_the_far_end_tells_a_solid_fault_at_the_recorder_from_a_failed_vt():
    near, far = ends("AG")
    assert "unless a VT failed" in found(failed(near, "A", 0))["text"]
    assert found(failed(near, "A", 0), far)["status"] == "missing_channels"
    result = found(near, failed(far, "A", 0))
    assert result["distance_km"] == pytest.approx(70, abs=1) and "left out" in result["assumed"][0]
    solid = found(*ends("AG", 0.0))
    assert solid["distance_km"] == pytest.approx(0, abs=0.3) and "unless" not in solid["text"]


def test_no_dropout_gives_a_distance_outside_its_uncertainty():
    random, drawn, located = np.random.default_rng(1), draw(100, seed=7), 0
    for one, (near, _) in zip(drawn, simulate([one.case for one in drawn], RECORDER), strict=True):
        spoiled = failed(near, random.choice(["A", "B", "C", "ABC"]), random.uniform(0, 0.07))
        result = found(with_noise(spoiled, random), line=one.line)
        assert result["status"] not in ("reverse", "beyond", "no_fault")
        if result["status"] == "located" and "unless" not in result["text"]:
            assert abs(result["fraction"] - one.case.fault.position) < result["uncertainty_fraction"]
            located += 1
    assert located > 50


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize(
    ("factors", "said"), [((0, 1, 1), "phase A shows no"), ((1, 1, 0), "phase C shows no"), ((1, -1, 1), "reversed")]
)
def test_a_dead_or_reversed_ct_gives_no_type(kind, factors, said):
    near, _ = ends(kind)
    result = found(replace(near, current_a=near.current_a * np.array(factors)[:, None]))
    assert (result["status"], result["fault_type"]) == ("missing_channels", None) and said in result["text"]


@pytest.mark.parametrize("kind", ["AG", "BC"])
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_clipped_currents_give_no_distance(kind, share):
    near, _ = ends(kind)
    most = share * np.abs(near.current_a).max()
    result = found(replace(near, current_a=near.current_a.clip(-most, most)))
    assert result["distance_km"] is None and "clipped" in result["text"]


@pytest.mark.parametrize("knee", [0.5, 0.7, 0.8, 0.9])
def test_a_saturated_ct_gives_no_distance_outside_its_uncertainty(knee):
    """The core carries a share of the flux that the fault asks for. Beyond that it passes no current."""
    near, _ = ends("AG")
    current_a = near.current_a.copy()
    most, flux = knee * np.ptp(np.cumsum(current_a[0, -80:])) / 2, 0.0
    for sample in np.flatnonzero(near.time_s > 0):
        current_a[0, sample] = np.clip(current_a[0, sample], -most - flux, most - flux)
        flux += current_a[0, sample]
    result = found(replace(near, current_a=current_a))
    assert "saturated CT" in result["text"] + "".join(result["assumed"])
    assert result["fraction"] is None or abs(result["fraction"] - 0.7) < result["uncertainty_fraction"]


@pytest.mark.parametrize("kind", ["BC", "BCG", "ABC"])
def test_a_fuse_that_blows_with_the_fault_widens_the_uncertainty(kind):
    result = found(failed(ends(kind)[0], "B", 0, left=0.4))
    assert 0.1 < abs(result["fraction"] - 0.7) < result["uncertainty_fraction"]
    assert "a VT may have failed" in result["assumed"][0]
