"""Aldahim's three tests against their exact steady states, and waveforms against ngspice."""

import numpy as np
import pytest

from tests.support import ngspice
from tests.support.line_faults import circuit, overhead_line
from tests.support.places import ROOT, need_tool
from zonewatch.config.toml_file import read_toml
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.circuit_file import CircuitFile
from zonewatch_sim.transients.simulation import Timing, simulate

PUBLISHED = ROOT / "config" / "examples" / "line-220kv.toml"
BASE_KV, BASE_KA = 179.63, 0.7071


def published_circuit():
    return CircuitFile.model_validate(read_toml(PUBLISHED)[0]).circuit()


@pytest.mark.parametrize(
    ("flags", "exact_pu"),
    [
        ((), (1.0044, 0.9779, 0.2265, 0.2680)),
        (("--position", 0), (0, 0, 5.9677, 0)),
        (("--position", 1), (0.6586, 0, 2.0397, 2.1128)),
    ],
    ids=["switching on", "fault at the sending end", "fault at the receiving end"],
)
def test_published_tests_reach_their_exact_steady_state(cli, flags, exact_pu):
    result = cli("transient", PUBLISHED, *flags, "--json").json
    ours = [
        end[key][0] / base for key, base in (("final_kv", BASE_KV), ("final_ka", BASE_KA)) for end in result["ends"]
    ]
    assert ours == pytest.approx(exact_pu, rel=0.005, abs=1e-4)
    (mode,) = result["modes"]
    assert [mode[key] for key in ("surge_ohm", "travel_s", "damping", "cells")] == pytest.approx(
        [301.19, 0.84333e-3, 0.97683, 85], rel=2e-5
    )


def test_nothing_reaches_the_far_end_before_the_travel_time():
    ((near, far),) = simulate([TransientCase(published_circuit())], Timing(1e-5, 0.0, 0.002))
    early = far.time_s < 0.84333e-3
    assert not far.voltage_v[0, early].any() and not far.current_a[0, early].any()
    assert far.voltage_v[0, ~early].all() and near.voltage_v[0, 1:].all()


def test_switching_on_matches_ngspice(tmp_path):
    case = TransientCase(published_circuit())
    (ends,) = simulate([case], Timing(1e-5, 0.0, 0.04))
    vectors = ngspice.run(need_tool("ngspice"), tmp_path, ngspice.netlist(case, 1e-5, 0.04))
    assert ngspice.compared(ends, vectors)[:, 1].max() < 0.002


def test_an_earth_fault_on_three_phases_matches_ngspice(tmp_path):
    grid = circuit([overhead_line(0, 1, 150.0)], [30.0, 50.0], [45.0, 90.0], 4.0, [0, -12])
    case, strike_s = TransientCase(grid, Fault("AG", 0.37, 6.0, 70.0)), 0.1
    (ends,) = simulate([case], Timing(4e-6, 0.02, 0.02))
    text = ngspice.netlist(case, 4e-6, strike_s + 0.02, strike_s, ngspice.source_phase_deg(ends, case, strike_s))
    errors = ngspice.compared(ends, ngspice.run(need_tool("ngspice"), tmp_path, text), strike_s)
    voltages, currents = np.moveaxis(errors.reshape(2, 2, 3, 2), 1, 0)
    # A front that falls between two steps differs by its whole height for an instant, so voltages are held by RMS.
    assert voltages[..., 0].max() < 0.01
    assert currents[..., 1].max() < 0.005
