from dataclasses import replace

import numpy as np
import pytest

from tests.support.ac_grids import awkward_grid, five_buses
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.currents import ConstantCurrents, NewLine, with_open_lines
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.zbus import LoadFlowZbus
from zonewatch.security.ac.zbus_screening import screen_zbus
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import list_outages


def test_no_change_gives_the_ac_flow():
    flow = solve_flow(Snapshot.normal(awkward_grid()))
    state, ties = ConstantCurrents(flow).after(flow.snapshot), flow.snapshot.grid.branches.is_tie
    assert state.voltage == pytest.approx(flow.voltage, abs=1e-7)
    assert state.current[:, ~ties] == pytest.approx(flow.end_current_pu.reshape(2, -1)[:, ~ties], abs=1e-7)


def test_lines_added_and_removed_at_once_follow_the_compensating_currents():
    """(diag(z) + A Z A^T) Ic = A V with z negative for a removal, and V' = V - Z A^T Ic."""
    snapshot = with_open_lines(Snapshot.normal(five_buses()), [NewLine(0, 2, 0.01 + 0.07j), NewLine(3, 1, 0.2j)])
    flow = solve_flow(snapshot)
    state = ConstantCurrents(flow).after(snapshot.switched(["5-2"], ["new:1-3-1", "new:4-2-2"]))
    z, a = LoadFlowZbus(snapshot.topology).columns(np.arange(5)), np.eye(5)[[0, 3, 4]] - np.eye(5)[[2, 1, 1]]
    compensating = np.linalg.solve(np.diag([0.01 + 0.07j, 0.2j, -0.04j]) + a @ z @ a.T, a @ flow.voltage)
    assert state.voltage == pytest.approx(flow.voltage - z @ a.T @ compensating, abs=1e-8)
    assert state.current[0, -2:] == pytest.approx(compensating[:2], abs=1e-7)


@pytest.mark.parametrize("name", ["awkward", "case30"])
def test_factors_give_what_solving_the_changed_network_gives(name):
    grid = awkward_grid() if name == "awkward" else matpower_grid(name)
    grid = replace(grid, branches=grid.branches.with_columns(rating_mva=1e-3, emergency_rating_mva=0))
    snapshot, security = Snapshot.normal(grid), SecurityOptions(busbar_outages=name == "awkward")
    flow, outages = solve_flow(snapshot), list_outages(snapshot, security)
    after, currents = screen_zbus(flow, security, outages).after, ConstantCurrents(flow)
    for number, outage in enumerate(outages):
        mva, found = np.zeros(len(grid.branches)), after.take(after.contingency == number)
        mva[found.element] = found.value
        expected = np.where(grid.branches.is_tie, 0, currents.after(outage.apply(snapshot)).mva)
        assert mva == pytest.approx(expected, abs=2e-3), outage.id


def test_zbus_is_the_inverse_of_ybus_where_that_has_one():
    flow = solve_flow(Snapshot.normal(matpower_grid("case30")))
    z = LoadFlowZbus(flow.snapshot.topology, with_shunts=True).columns(np.arange(30))
    assert flow.admittance.bus @ z == pytest.approx(np.eye(30), abs=1e-9)


def test_without_any_shunt_currents_return_at_the_reference():
    grid = five_buses()
    zbus = LoadFlowZbus(Snapshot.normal(replace(grid, shunts=grid.shunts.take([]))).topology, with_shunts=True)
    assert not zbus.earthed.any()
    assert zbus.columns(np.array([1]))[:2, 0] == pytest.approx([0, 0.061466j], abs=1e-6)
