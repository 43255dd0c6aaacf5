from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.batched import largest
from zonewatch.security.ac.changes import OutageModeller
from zonewatch.security.ac.compensation import Linearised
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.sensitivities import Curvature, first_step, voltage_sensitivity
from zonewatch.security.outages import named_outages

OPTIONS = AcOptions(q_limits=False)


@pytest.fixture(scope="module")
def base():
    return Linearised(solve_flow(Snapshot.normal(matpower_grid("case118")), OPTIONS))


def test_the_second_step_finds_the_sag_that_the_first_misses(base):
    snapshot = base.flow.snapshot
    outages = named_outages(snapshot, ["26-30-1", "38-65-1", "8-5-1", "G89-1"])
    changes, rows = OutageModeller(base.flow).describe(outages).changes, base.solver.column_of[1::2]
    first = first_step(base, changes)
    second = Curvature(base).second_step(changes, first, np.ones(4, dtype=bool))
    vm = np.column_stack([solve_flow(outage.apply(snapshot), OPTIONS).vm_pu for outage in outages])
    missed = vm[base.equations.buses] / np.abs(base.voltage)[:, None] - 1 - first.step[rows]
    assert (largest(missed) > 0.002).all()
    assert (largest(missed - second[rows]) < largest(missed) / 3).all()


def test_softness_is_the_voltage_that_a_unit_gains_for_its_reactive_power(base):
    snapshot, unit, step = base.flow.snapshot, 7, 1e-5
    raised = snapshot.v_set_pu * np.where(np.arange(len(snapshot.v_set_pu)) == unit, 1 + step, 1)
    moved = solve_flow(replace(snapshot, v_set_pu=raised), OPTIONS)
    gained = (moved.generator_mva - base.flow.generator_mva).imag[unit] / 100
    bus = base.equations.position[snapshot.topology.generator_bus[[unit]]]
    assert voltage_sensitivity(base, bus) == pytest.approx([step / gained], rel=1e-2)
