from dataclasses import replace

import numpy as np
import pytest

from tests.support.line_faults import circuit, overhead_line
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.recorder import RECORDER
from zonewatch_sim.transients.simulation import simulate, simulate_trip

LINE = overhead_line(0, 1, 100.0)
GRID = circuit([LINE], [15.0, 40.0], [15.0, 40.0], 12.0, [0, -10])


@pytest.mark.parametrize("fault", [Fault("AG", 0.3, 5.0, 0.0), Fault("BC", 1.0), Fault("ABC", 0.0)])
def test_each_pole_interrupts_at_a_current_zero_after_its_contacts_part(fault):
    case, timing = TransientCase(GRID, fault), replace(RECORDER, before_s=0.0, steps_per_sample=1)
    lasting = simulate([case], timing)[0]
    for end, closed, parting_s in zip(
        simulate_trip(case, timing, np.array([0.03, 0.05])), lasting, (0.03, 0.05), strict=True
    ):
        early, peak_a = end.time_s < 0.03, np.abs(end.current_a).max()
        assert end.current_a[:, early] == pytest.approx(closed.current_a[:, early], abs=1e-3)
        for current_a in end.current_a:
            last = np.flatnonzero(np.abs(current_a) > 0.1)[-1]
            assert parting_s - 1e-4 <= end.time_s[last] < parting_s + 0.02
            assert abs(current_a[last]) < 0.03 * peak_a
        assert np.abs(end.voltage_v).max() < 3 * abs(GRID.emf_v[0])


def test_with_one_end_open_the_other_feeds_the_fault_alone():
    timing = replace(RECORDER, after_s=0.2)
    near, _ = simulate_trip(TransientCase(GRID, Fault("ABC", 0.5, 20.0)), timing, np.array([np.inf, 0.02]))
    loop_ohm = 15 / 12 + 15j + 50 * (0.06 + 0.4j) + 10
    assert np.abs(near.phasors(0.14, 0.2)[1]) == pytest.approx(abs(GRID.emf_v[0] / loop_ohm), rel=0.005)
