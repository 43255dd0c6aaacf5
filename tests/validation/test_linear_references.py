"""Al-Faqih's three networks (SECURITY III, Damascus University), and PSS/E's outage factors.

Where the paper's stepwise method stops short of the optimum of its own program, the optimum is expected.
"""

import csv
from dataclasses import replace

import numpy as np
import pytest

from tests.support.linear_grids import changed, dispatched, three_buses
from tests.support.places import DEMO_SITE, matpower_grid, public_file
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import named_outages

SYRIAN_OUTAGES = ("1-17-1", "12-17-1", "25-27-1")
PUBLISHED_SYRIAN_FLOWS = [
    *(-3.81, 82.93, 112.2, 130, 51.02, 299.99, 202.5, 197.5, 97.17, -17.48, -32.5, 32.69, 80.0, 357.77, 140, -56.83),
    *(
        -173.17,
        50,
        -90,
        -139.67,
        117.37,
        31.35,
        20,
        69.99,
        77.5,
        7.5,
        117.8,
        90,
        -52.2,
        30,
        43.52,
        16.48,
        -26.48,
        55.06,
    ),
]


def outputs(result):
    return [unit["p_mw"] for unit in result.generators]


def at(grid, units, **loads):
    return Snapshot.normal(changed(grid, generators={"p_mw": units}, loads=loads))


def fourteen_buses():
    grid = changed(
        matpower_grid("case14"),
        branches={"tap": 1.0, "rating_mva": [140] * 7 + [31] * 3 + [0] * 10, "emergency_rating_mva": 0},
        generators={
            "p_mw": [219, 40, 0, 0, 0],
            "p_min_mw": [40, 0, 0, 0, 0],
            "p_max_mw": [300, 200, 150, 100, 80],
            "cost_per_mwh": [1, 2, 3, 4, 5],
            "cost_per_mw2h": 0,
        },
    )
    return grid, tuple(grid.branches.id[[0, 1, 2, 3, 4, 5, 6, 9]])


def test_three_bus_flows_and_factors():
    snapshot = Snapshot.normal(three_buses())
    network, lines = DcNetwork(snapshot.topology), np.arange(3)
    assert dc_flow(snapshot).p_from_mw == pytest.approx([233.91, 136.09, 233.91], abs=0.005)
    expected = [[0, -0.770, -0.632], [0, -0.230, -0.368], [0, 0.230, -0.632]]
    assert network.ptdf(lines) == pytest.approx(np.array(expected), abs=0.0005)
    assert network.lodf(lines) == pytest.approx(np.array([[-1, 1, -1], [1, -1, 1], [-1, 1, -1]]))


@pytest.mark.parametrize("objective", ["deviation", "cost"])
@pytest.mark.parametrize(
    ("strategy", "units", "load", "flows"),
    [
        ("base", [325.97, 44.03], 370, [200.00, 125.97, 244.03]),
        ("preventive", [200, 100], 300, [112.64, 87.36, 212.64]),
        ("corrective", [300, 70], 370, [180, 120, 250]),
    ],
)
def test_three_bus_dispatches(objective, strategy, units, load, flows):
    result = dispatched(three_buses(), strategy=strategy, objective=objective, outages=("1-2-1", "1-3-1"))
    assert result.status == "secure"
    assert [*outputs(result), 370 - result.shed_mw] == pytest.approx([*units, load], abs=0.005)
    assert dc_flow(at(three_buses(), outputs(result), p_mw=load)).p_from_mw == pytest.approx(flows, abs=0.005)


def test_three_bus_corrective_dispatch_in_ac():
    result = dispatched(three_buses(), ac=True, outages=("1-2-1", "1-3-1"))
    flow = solve_flow(at(three_buses(), outputs(result)))
    assert result.ac.losses_mw == pytest.approx(7.775, abs=0.001)
    assert flow.generator_mva == pytest.approx([307.77 - 52.08j, 70 - 1.52j], abs=0.01)
    assert [*flow.va_deg[1:], flow.vm_pu[2]] == pytest.approx([-4.3411, -7.8922, 1.0], abs=0.0002)


def test_fourteen_bus_starting_flows():
    flow = dc_flow(Snapshot.normal(fourteen_buses()[0]))
    assert flow.p_from_mw[[0, 1, 9]] == pytest.approx([147.88, 71.12, 42.08], abs=0.005)


def test_fourteen_bus_preventive_with_equal_penalties():
    grid, outages = fourteen_buses()
    result = dispatched(grid, strategy="preventive", outages=outages, equal_weights=True)
    assert (result.status, result.deviation_mw) == ("secure", pytest.approx(158.0, abs=0.005))


@pytest.mark.parametrize("shedding", ["auto", "none"])
@pytest.mark.parametrize(
    ("strategy", "cost", "units"),
    [("preventive", 455.83, [140, 80.09, 0, 38.91, 0]), ("corrective", 349.51, [202.16, 40, 0, 16.84, 0])],
)
def test_fourteen_bus_with_costs_as_penalties(shedding, strategy, cost, units):
    grid, outages = fourteen_buses()
    result = dispatched(grid, strategy=strategy, outages=outages, shedding=shedding)
    assert (result.status, result.shed_mw, result.planned_shed_mw) == ("secure", 0, 0)
    assert [result.cost, *outputs(result)] == pytest.approx([cost, *units], abs=0.005)


def test_syrian_outages():
    snapshot = Snapshot.normal(read_grid(DEMO_SITE))
    screening = screen_dc(snapshot, SecurityOptions(), named_outages(snapshot, SYRIAN_OUTAGES))
    assert screening.status.tolist() == ["secure", "violated", "violated"]
    found = [
        tuple(row[key] for key in ("contingency", "element", "value", "loading_pct"))
        for row in screening.record()["violations"]
    ]
    assert found == [
        ("12-17-1", "1-17-1", pytest.approx(152.17, abs=0.005), pytest.approx(115.1, abs=0.05)),
        ("25-27-1", "4-11-1", pytest.approx(210.00, abs=0.005), pytest.approx(112.0, abs=0.05)),
    ]


def test_syrian_flows_at_the_published_preventive_dispatch():
    snapshot = at(read_grid(DEMO_SITE), [372.34, 300, 400, 79.88, 80, 357.77])
    assert dc_flow(snapshot).p_from_mw == pytest.approx(PUBLISHED_SYRIAN_FLOWS, abs=0.02)


def test_syrian_limits_follow_from_the_voltage_drop_except_on_line_9():
    grid = read_grid(DEMO_SITE)
    thermal = replace(grid, branches=grid.branches.with_columns(rating_mva=359))
    limits = branch_limits(thermal, SecurityOptions(voltage_drop_pct=10.0, power_factor=0.85))
    assert np.delete(limits.normal_mva, 8) == pytest.approx(np.delete(grid.branches.rating_mva, 8), abs=0.02)


@pytest.mark.parametrize("shedding", ["auto", "none"])
@pytest.mark.parametrize(("strategy", "moved_mw"), [("base", 0), ("preventive", 341.84), ("corrective", 36.35)])
def test_syrian_dispatches(shedding, strategy, moved_mw):
    result = dispatched(read_grid(DEMO_SITE), strategy=strategy, outages=SYRIAN_OUTAGES, shedding=shedding)
    assert (result.status, result.shed_mw, result.planned_shed_mw) == ("secure", 0, 0)
    assert result.deviation_mw == pytest.approx(moved_mw, abs=0.005)


def test_outage_factors_equal_those_of_psse():
    """PSS/E's factors take b = 1 / x, where MATPOWER's take 1 / (x tap)."""
    grid = changed(read_grid(public_file("psse/v33_ieee14.raw")), branches={"tap": 1.0})
    heading, *rows = csv.reader(public_file("psse/v33_ieee14_lodf.csv").read_text().splitlines())
    ends = list(zip(grid.buses.id[grid.branches.from_bus], grid.buses.id[grid.branches.to_bus], strict=True))
    order = np.array([ends.index((row[0], row[2])) for row in rows])
    assert heading[5:] == [f"{row[0]}_{row[2]}(1)" for row in rows]
    ours = DcNetwork(Snapshot.normal(grid).topology).lodf(order)[order]
    theirs, splits = np.array([row[5:] for row in rows], dtype=float), np.array(heading[5:]) == "7_8(1)"
    assert np.isnan(ours[:, splits]).all()
    assert ours[:, ~splits] == pytest.approx(theirs[:, ~splits], abs=2e-5)
