"""The simulator against phasors from symmetrical components, which share no code with it."""

import numpy as np
import pytest

from tests.support.line_faults import OMEGA, circuit, overhead_line, plain, recorded
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.simulation import Timing, simulate

A = np.exp(2j * np.pi / 3)
FORTESCUE = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])


def radial_fault_currents(kind, z1, z0, r, e):
    """The textbook connections of the sequence networks."""
    earth = z0 + 3 * r
    both = e / (z1 + z1 * earth / (z1 + earth))
    sequences = {
        "AG": np.ones(3) * e / (2 * z1 + earth),
        "BC": np.array([0, 1, -1]) * e / (2 * z1 + r),
        "BCG": both * np.array([-z1 / (z1 + earth), 1, -earth / (z1 + earth)]),
        "ABC": np.array([0, 1, 0]) * e / (z1 + r / 2),
    }
    return FORTESCUE @ sequences[kind]


@pytest.mark.parametrize("position", [0.0, 0.003, 0.6, 1.0], ids=lambda at: f"at {at}")
def test_fault_currents_settle_at_the_textbook_values(position):
    line, kinds = overhead_line(0, 1, 20.0), ("AG", "BC", "BCG", "ABC")
    grid = circuit([line], [10.0, 1e7], [14.0, 1e7], 3.0, [0, 0])
    ends = simulate([TransientCase(grid, Fault(kind, position, 4.0)) for kind in kinds], Timing(2e-5, 0.0, 0.12, 5))
    z = grid.r_ohm[:, 0, 0] + 1j * OMEGA * grid.l_h[:, 0, 0] + position * (line.r_ohm + 1j * OMEGA * line.l_h)
    for kind, (near, _) in zip(kinds, ends, strict=True):
        expected = np.abs(radial_fault_currents(kind, z[1], z[0], 4.0, abs(grid.emf_v[0])))
        assert np.abs(near.phasors(0.06, 0.12)[1]) == pytest.approx(expected, abs=0.002 * expected.max()), kind


def test_a_fault_that_draws_nothing_leaves_no_transient():
    near, _ = recorded(plain(Fault("AG", 0.3, 1e13)))
    assert near.current_a[:, 80:] == pytest.approx(near.current_a[:, :-80], abs=1e-3)


@pytest.mark.parametrize("angle_deg", [0, 35, 90, 250])
def test_the_fault_strikes_at_the_angle_asked_for(angle_deg):
    near, _ = recorded(plain(Fault("BC", 0.0, angle_deg=angle_deg)), Timing(2e-5, 0.04, 0.001))
    assert np.angle(near.phasors(-0.04, 0)[0][0] * np.exp(-1j * np.radians(angle_deg - 90))) == pytest.approx(
        0, abs=1e-6
    )


def test_a_batch_gives_what_each_case_gives_alone():
    faults = Fault("AG", 0.2), Fault("ABC", 0.9, line=1), None, Fault("CA", 1.0, on_bus=True)
    cases = [plain(fault, km).case for fault, km in zip(faults, (30, 250, 80, 5), strict=True)]
    timing = Timing(2e-5, 0.002, 0.01, 2)
    for case, together in zip(cases, simulate(cases, timing), strict=True):
        for alone, end in zip(simulate([case], timing)[0], together, strict=True):
            assert end.voltage_v == pytest.approx(alone.voltage_v, abs=1e-3)


def test_a_source_far_stiffer_than_the_step_stays_stable():
    near, _ = recorded(plain(Fault("ABC", 0.5), x1_ohm=(0.01, 0.01, 0.01)), Timing(5e-5, 0.0, 0.1))
    assert np.abs(near.phasors(0.04, 0.1)[1]) == pytest.approx(230e3 * np.sqrt(2 / 3) / abs(3 + 20j), rel=0.01)
