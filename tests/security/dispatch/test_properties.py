"""Redispatch on random grids, against solving every outage again and against one program that holds every limit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from tests.support.linear_grids import awkward_grid, changed, dispatched, obvious_flow, rated
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.dispatch import sharing
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import list_outages

SECURITY = SecurityOptions()
SETTINGS = [
    {"shedding": "auto"},
    {"shedding": "none", "objective": "cost"},
    {"shedding": "all", "all_outages": True},
    {"shedding": "auto", "all_outages": True, "objective": "cost"},
    {"shedding": "none", "all_outages": True},
]


@cache
def grid_of(seed, scale=1.0):
    grid = awkward_grid(seed, size=16)
    ratings = {name: scale * getattr(grid.branches, name) for name in ("rating_mva", "emergency_rating_mva")}
    return changed(grid, branches=ratings, generators={"cost_per_mw2h": 0.02 * (seed % 2)})


def carried_out(snapshot, record):
    grid = snapshot.grid
    generators, loads = snapshot.p_mw.generators.copy(), snapshot.p_mw.loads.copy()
    for move in record.get("generators", record["moves"]):
        generators[grid.generators.index[move["id"]]] = move["p_mw"]
    for load in record["shed"]:
        loads[grid.loads.index[load["id"]]] -= load["shed_mw"]
        assert loads[grid.loads.index[load["id"]]] > -1e-6
    return replace(snapshot, p_mw=replace(snapshot.p_mw, generators=generators, loads=loads))


def outages_of(snapshot, all_outages):
    if all_outages:
        return list(list_outages(snapshot, SECURITY))
    screening = screen_dc(snapshot, SECURITY)
    return [
        o for o, splits in zip(screening.outages, screening.islanding, strict=True) if o.kind == "branch" and not splits
    ]


def overloads(grid, result, all_outages=False):
    """The most by which each branch is overloaded, once the dispatch and each plan are carried out as printed."""
    limits, units = branch_limits(grid, SECURITY), grid.generators
    snapshot, plans = carried_out(Snapshot.normal(grid), result.record()), {p["contingency"]: p for p in result.plans}
    flow, output = obvious_flow(snapshot)
    assert output == pytest.approx(snapshot.p_mw.generators * snapshot.topology.generator_on, abs=1e-5)
    excess = np.abs(flow) - limits.normal_mva
    for outage in outages_of(snapshot, all_outages) if result.strategy != "base" else ():
        after = outage.apply(snapshot)
        if plan := plans.pop(outage.id, None):
            before, after = obvious_flow(after)[1], carried_out(after, plan)
            moved = obvious_flow(after)[1] - before
            listed = {units.index[move["id"]]: move["change_mw"] for move in plan["moves"]}
            assert moved == pytest.approx([listed.get(unit, 0) for unit in range(len(units))], abs=1e-4)
            margin, picked = 0.25 * units.p_max_mw + 1e-4, before - output
            assert ((-margin - np.maximum(picked, 0) <= moved) & (moved <= margin - np.minimum(picked, 0))).all()
        excess = np.maximum(excess, np.abs(obvious_flow(after)[0]) - limits.emergency_mva)
    assert not plans
    return {grid.branches.id[row]: excess[row] for row in np.flatnonzero(excess > 1e-3)}


@pytest.mark.parametrize("seed", range(10))
def test_what_is_called_secure_is_so_and_each_strategy_costs_no_more_than_a_stricter_one(seed):
    grid, settings = grid_of(seed, 0.8), SETTINGS[seed % len(SETTINGS)]
    results = [dispatched(grid, strategy=each, **settings) for each in ("base", "corrective", "preventive")]
    for result in results:
        reported = {}
        for row in result.remaining:
            if row["kind"] == "overload" and row["excess_mw"] > 1e-3:
                reported[row["element"]] = max(reported.get(row["element"], 0), row["excess_mw"])
        assert overloads(grid, result, settings.get("all_outages")) == pytest.approx(reported, abs=1e-3)
        assert result.status == ("insecure" if result.remaining else "secure")
        if result.status == "secure":
            output = np.array([unit["p_mw"] for unit in result.generators])
            assert (output > -1e-4).all() and (output < grid.generators.p_max_mw + 1e-4).all()
    base, corrective, preventive = (result.objective_value for result in results)
    assert base <= corrective + 1e-6 * abs(corrective) + 1e-3
    assert corrective <= preventive + 1e-6 * abs(preventive) + 1e-3


def linear_model(snapshot):
    """Flows as offset + matrix @ outputs, by trying each unit."""

    def flows(output):
        return obvious_flow(replace(snapshot, p_mw=replace(snapshot.p_mw, generators=output)))[0]

    each = np.eye(len(snapshot.grid.generators))
    return flows(0 * each[0]), np.array([flows(unit) - flows(0 * unit) for unit in each]).T


def whole_program(grid, outages, margin):
    """The least cost, with one set of outputs for now and one for each outage; None if there is no such dispatch."""
    snapshot, limits, units = Snapshot.normal(grid), branch_limits(grid, SECURITY), grid.generators
    states, count = [snapshot, *(outage.apply(snapshot) for outage in outages)], len(units)
    offsets, matrices = zip(*map(linear_model, states), strict=True)
    limit = np.minimum(np.concatenate([limits.normal_mva, *[limits.emergency_mva] * len(outages)]), 1e6)
    offset, flows = np.concatenate(offsets), block_diag(*matrices)
    moves = np.kron(np.eye(len(states)) - np.eye(len(states))[0], np.eye(count))
    running = np.concatenate([state.topology.generator_on for state in states])
    rises = moves.copy()
    for number, state in enumerate(states):
        lost = np.flatnonzero(snapshot.topology.generator_on & ~state.topology.generator_on)
        rises[number * count + state.topology.reference_generator[0], lost] -= 1
    most = np.where(running, np.tile(margin * units.p_max_mw, len(states)), 1e6)
    islands = snapshot.topology.island[units.bus] == np.arange(len(snapshot.topology.reference_bus))[:, None]
    return linprog(
        np.append(units.cost_per_mwh, np.zeros(len(most) - count)),
        np.vstack([flows, -flows, rises, -moves]),
        np.concatenate([limit - offset, limit + offset, most, most]),
        np.kron(np.eye(len(states)), islands),
        np.tile(islands @ obvious_flow(snapshot)[1], len(states)),
        [(0, highest) for highest in np.tile(units.p_max_mw, len(states)) * running],
    ).fun


@pytest.mark.parametrize(
    ("strategy", "margin", "lost"),
    [("preventive", 0.0, "branch"), ("corrective", 0.05, "branch"), ("corrective", 0.05, "generator")],
)
def test_the_optimum_is_that_of_the_whole_program(strategy, margin, lost):
    binding = 0
    for seed in range(0, 14, 2):
        grid = grid_of(seed, 1.5)
        if lost == "generator":
            grid = changed(grid, generators={"p_max_mw": 0.35 * grid.generators.p_max_mw})
        outages = [each for each in outages_of(Snapshot.normal(grid), lost == "generator") if each.kind == lost]
        options = {"objective": "cost", "shedding": "none", "outages": tuple(each.id for each in outages)}
        result = dispatched(grid, strategy=strategy, margin_pct=100 * margin, **options)
        optimum = whole_program(grid, outages, margin)
        assert result.status == ("insecure" if optimum is None else "secure")
        if optimum is not None:
            assert result.cost == pytest.approx(optimum, rel=1e-6)
            binding += result.cost > dispatched(grid, strategy="base", **options).cost + 1
    assert binding >= 2


def test_plans_that_many_outages_share_are_secure(monkeypatch):
    monkeypatch.setattr(sharing, "_MIN_OUTAGES", 5)
    grid = rated("case57", 4.0)
    grid = changed(grid, branches={"rating_mva": np.where(np.arange(80) == 7, 150, 0)})
    result = dispatched(grid, shedding="none")
    assert result.status == "secure" and overloads(grid, result) == {}
    assert len({id(plan["moves"]) for plan in result.plans}) < len(result.plans) - 5
