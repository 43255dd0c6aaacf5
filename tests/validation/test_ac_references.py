"""The AC power flow and the Zbus method against published results and against lightsim2grid."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from tests.support.ac_grids import FIVE_BUS_VOLTAGES, five_buses
from tests.support.lightsim import lightsim_flow, lightsim_outages
from tests.support.places import DEMO_SITE, matpower_grid, public_file
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.changes import OutageModeller
from zonewatch.security.ac.chord import OutageBatch
from zonewatch.security.ac.compensation import Linearised
from zonewatch.security.ac.currents import ConstantCurrents, Shift
from zonewatch.security.ac.flow import solved_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.zbus import LoadFlowZbus
from zonewatch.security.outages import Outages

NO_LIMITS = AcOptions(q_limits=False)
LINE_5_2, LINE_5_3, LINE_5_4 = 3, 4, 5


def flow_of(grid, *opened):
    return solved_flow(Snapshot.normal(grid).switched(opened), NO_LIMITS)


def test_five_buses_zbus_and_factors():
    zbus = LoadFlowZbus(Snapshot.normal(five_buses()).topology, with_shunts=True)
    z = zbus.columns(np.arange(5))[[0, 2, 3, 4, 0, 2, 3], [0, 2, 3, 4, 3, 4, 4]] / 1j
    assert z == pytest.approx([5.061466, 5.035850, 5.063298, 5.026153, 5.042198, 5.014529, 5.017056], abs=1e-6)
    assert zbus.outage_factors(np.array([LINE_5_2]))[LINE_5_3, 0] == pytest.approx(0.671533, abs=1e-6)
    assert zbus.injection_factors(np.array([0, 4]))[LINE_5_4] == pytest.approx([-0.38534, 0.11371], abs=1e-5)


@pytest.mark.parametrize(
    ("opened", "by_zbus", "in_ac"),
    [(["5-2"], 1.293776 - 0.478947j, 1.381), (["5-2", "5-4"], 1.417085 - 0.639668j, 1.510)],
)
def test_five_buses_outages(opened, by_zbus, in_ac):
    flow = flow_of(five_buses())
    assert flow.voltage == pytest.approx(FIVE_BUS_VOLTAGES, abs=1e-8)
    state = ConstantCurrents(flow).after(flow.snapshot.switched(opened))
    assert state.current[0, LINE_5_3] == pytest.approx(by_zbus, abs=2e-5)
    assert abs(flow_of(five_buses(), *opened).end_current_pu[LINE_5_3]) == pytest.approx(in_ac, abs=5e-4)


def test_five_buses_generation_shift():
    flow = flow_of(five_buses())
    state = ConstantCurrents(flow).after(flow.snapshot, [Shift(4, 0, 45)])
    assert abs(state.current[0, LINE_5_4]) == pytest.approx(0.345, abs=5e-4)
    grid = five_buses()
    moved = replace(grid, generators=grid.generators.with_columns(p_mw=grid.generators.p_mw - [0, 45]))
    assert abs(flow_of(moved).end_current_pu[LINE_5_4]) == pytest.approx(0.346, abs=5e-4)


def test_three_buses_after_corrective_redispatch():
    """Al-Faqih's example."""
    grid = Grid(
        name="three",
        buses=Buses.of(id=list("123"), is_reference=[True, False, False]),
        branches=Branches.of(
            id=["1-2", "1-3", "2-3"],
            from_bus=[0, 0, 1],
            to_bus=[1, 2, 2],
            r_pu=[0.007, 0.018, 0.004],
            x_pu=[0.040, 0.110, 0.024],
            b_pu=[0.082, 0.226, 0.049],
        ),
        generators=Generators.of(id=["G1", "G2"], bus=[0, 1], p_mw=[300, 70]),
        loads=Loads.of(id=["L3"], bus=[2], p_mw=[370], q_mvar=[-64.16]),
    )
    flow = flow_of(grid)
    assert flow.generator_mva == pytest.approx([307.77 - 52.08j, 70 - 1.52j], abs=0.01)
    assert flow.va_deg == pytest.approx([0, -4.3411, -7.8922], abs=1e-4)
    assert flow.vm_pu[2] == pytest.approx(1, abs=5e-5)
    assert flow.losses_mw == pytest.approx(7.775, abs=1e-3)


def test_27_buses(cli):
    buses = cli("flow", DEMO_SITE, "--json").json["buses"]
    assert min(bus["vm_pu"] for bus in buses) == pytest.approx(0.951, abs=5e-4)


def test_psse_14_buses():
    def table(name):
        return list(csv.DictReader(public_file(f"psse/v33_ieee14_{name}.csv").read_text().splitlines()))

    grid = read_grid(public_file("psse/v33_ieee14.raw"))
    flow, buses = flow_of(grid), table("buses")
    rows = [grid.buses.index[bus["bus"]] for bus in buses]
    assert flow.vm_pu[rows] == pytest.approx([float(bus["vm_pu"]) for bus in buses], abs=2e-6)
    assert flow.va_deg[rows] == pytest.approx([float(bus["va_deg"]) for bus in buses], abs=1e-4)
    ends = grid.buses.id[grid.branches.from_bus] + "_" + grid.buses.id[grid.branches.to_bus] + "_1"
    published = {row["from_to_circuit"]: complex(float(row["p_mw"]), float(row["q_mvar"])) for row in table("flows")}
    assert dict(zip(ends, flow.from_mva, strict=True)) == pytest.approx(published, abs=2e-3)


def test_rts_gmlc():
    """MATPOWER's printout, to its last digit."""
    grid = read_grid(public_file("matpower/RTS_GMLC.m"))
    text = public_file("matpower/RTS_GMLC_results.txt").read_text().split("AC Power Flow")[1]

    def table(title, count, columns):
        lines = [line.replace("*", "").split() for line in text.split(title)[1].splitlines()]
        return np.array([line[columns] for line in lines if line and line[0].isdigit()][:count], dtype=float)

    flow, buses, branches = flow_of(grid), table("Bus Data", 73, slice(1, 3)), table("Branch Data", 120, slice(3, 7))
    assert flow.losses_mw == pytest.approx(153.97, abs=0.005)
    assert np.column_stack([flow.vm_pu, flow.va_deg]) == pytest.approx(buses, abs=5.1e-4)
    assert np.column_stack([flow.from_mva, flow.to_mva]).view(float) == pytest.approx(branches, abs=5.1e-3)


def test_powermodels_three_buses_with_a_dc_line_and_no_reference():
    assert flow_of(read_grid(public_file("matpower/case3.m"))).vm_pu == pytest.approx([1.1, 0.92617, 0.9], abs=1e-5)


def test_powermodels_five_buses_with_a_dc_line():
    """Its set points disagree. PowerModels holds each bus with a unit at the bus table's voltage; MATPOWER does not."""
    grid = read_grid(public_file("matpower/case5_dc.m"))
    units = grid.generators.with_columns(holds_voltage=True, v_set_pu=grid.buses.vm_pu[grid.generators.bus])
    flow = flow_of(replace(grid, generators=units))
    assert flow.vm_pu == pytest.approx([1.0635, 1.0808, 1.1, 1.0641, 1.0530], abs=1e-3)
    assert flow.generator_mva.real[-2:] == pytest.approx([-15, 8.9])


@pytest.mark.parametrize("name", ["case2", "case7_tplgy"])
def test_powermodels_cases_without_results_balance(name):
    flow = flow_of(read_grid(public_file(f"matpower/{name}.m")))
    shunts_mw = (flow.admittance.shunt.real * flow.vm_pu**2).sum() * flow.snapshot.grid.base_mva
    assert flow.snapshot.topology.bus_live.any()
    assert flow.bus_mva.real.sum() == pytest.approx(flow.losses_mw + shunts_mw, abs=1e-5)


@pytest.mark.parametrize("name", ["case89pegase", "case1354pegase", "case2869pegase", "case9241pegase"])
def test_voltages_agree_with_lightsim2grid(name):
    assert np.abs(flow_of(matpower_grid(name)).voltage - lightsim_flow(name)[1]).max() < 1e-6


def test_voltages_after_outages_agree_with_lightsim2grid():
    flow = flow_of(matpower_grid("case1354pegase"))
    describer, base = OutageModeller(flow), Linearised(flow)
    model, voltage, peer_number = lightsim_flow("case1354pegase")
    rows = np.flatnonzero(~describer.bridges.is_bridge)[::30]
    rows = rows[np.argsort(peer_number[rows])]
    batch = OutageBatch(base, describer.describe(Outages(flow.snapshot.grid, rows, rows[:0])).changes)
    assert batch.solve().all()
    theirs = np.array(lightsim_outages(model, voltage, peer_number[rows]).get_voltages())
    assert np.abs(batch.voltage.T - theirs[:, base.equations.buses]).max() < 1e-6
