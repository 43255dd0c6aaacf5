"""Grids for the tests of linear screening and redispatch, and a slow and obvious DC flow to check them against."""

from dataclasses import replace

import numpy as np

from tests.support.places import matpower_grid
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Contingencies, Generators, Loads, Shunts, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.dispatch.study import redispatch
from zonewatch.security.options import SecurityOptions


def drawn(lines, units, loads, reference=1, **tables):
    """Buses 1 to n. Lines are (from, to, x, rating), units (bus, MW, greatest MW), and loads {bus: MW}."""
    size = max(max(line[:2]) for line in lines)
    pairs = [line[:2] for line in lines]
    a, b, x, rating = map(np.array, zip(*lines, strict=True))
    bus, p_mw, p_max_mw = map(np.array, zip(*units, strict=True))
    return Grid(
        name="drawn",
        buses=Buses.of(id=[str(n + 1) for n in range(size)], is_reference=np.arange(size) + 1 == reference),
        branches=Branches.of(
            id=[f"{i}-{j}-{pairs[: n + 1].count((i, j))}" for n, (i, j) in enumerate(pairs)],
            from_bus=a - 1,
            to_bus=b - 1,
            x_pu=x,
            rating_mva=rating,
        ),
        generators=Generators.of(id=[f"G{n}-1" for n in bus], bus=bus - 1, p_mw=p_mw, p_max_mw=p_max_mw),
        loads=Loads.of(id=[f"L{n}" for n in loads], bus=[n - 1 for n in loads], p_mw=list(loads.values())),
        **tables,
    )


def changed(grid, **tables):
    """changed(grid, generators={"must_run": [True, False]})"""
    return replace(grid, **{name: getattr(grid, name).with_columns(**columns) for name, columns in tables.items()})


def three_buses():
    """Al-Faqih's triangle: units at buses 1 and 2, and 370 MW of load at bus 3."""
    grid = drawn([(1, 2, 0.04, 200), (1, 3, 0.11, 200), (2, 3, 0.024, 300)], [(1, 370, 400), (2, 0, 300)], {3: 370})
    return changed(
        grid,
        branches={"r_pu": [0.007, 0.018, 0.004], "b_pu": [0.082, 0.226, 0.049]},
        generators={"p_min_mw": [40, 0], "cost_per_mwh": [1, 2]},
        loads={"sheddable": True, "q_mvar": -64.16},
    )


def awkward_grid(seed, size=24):
    """A thin mesh with spurs, parallel circuits, ties, couplers, phase shifters, shunts and listed outages."""
    rng = np.random.default_rng(seed)
    a = np.append(np.arange(1, size), rng.integers(0, size, size // 2))
    b = np.append([rng.integers(max(0, n - 5), n) for n in range(1, size)], rng.integers(0, size, size // 2))
    a, b = np.append(a[a != b], a[0]), np.append(b[a != b], b[0])
    flip, count = rng.random(len(a)) < 0.5, len(a)
    x = rng.uniform(0.02, 0.3, count) * (rng.random(count) > 0.07)
    units, coupled = rng.integers(0, size, size // 4), rng.choice(size, 6, replace=False)
    rating = rng.uniform(30, 160, count) * (rng.random(count) > 0.15)
    return Grid(
        name=f"awkward {seed}",
        buses=Buses.of(id=[str(n) for n in range(size)], is_reference=np.arange(size) == units[0]),
        branches=Branches.of(
            id=[f"B{n}" for n in range(count)],
            from_bus=np.where(flip, a, b),
            to_bus=np.where(flip, b, a),
            x_pu=x,
            tap=rng.choice([1, 1, 0.95], count),
            shift_deg=rng.choice([0, 0, 0, 0, 0, 3, -2], count) * (x > 0),
            rating_mva=rating,
            emergency_rating_mva=rating * rng.choice([0, 1.2], count),
            closed_to=rng.random(count) > 0.06,
        ),
        generators=Generators.of(
            id=[f"G{n}" for n in range(len(units))],
            bus=units,
            kind=["converter" if n == 2 else "synchronous" for n in range(len(units))],
            p_mw=rng.uniform(10, 70, len(units)),
            p_max_mw=rng.uniform(100, 400, len(units)),
            cost_per_mwh=rng.uniform(10, 50, len(units)),
        ),
        loads=Loads.of(id=[f"L{n}" for n in range(size)], bus=np.arange(size), p_mw=rng.uniform(-3, 25, size)),
        shunts=Shunts.of(id=["S"], bus=[3], g_mw=2.0),
        switches=Switches.of(id=["C0", "C1", "C2"], from_bus=coupled[:3], to_bus=coupled[3:], closed=[1, 1, 0]),
        contingencies=Contingencies.of(
            contingency=["tower", "tower", "bar", "block", "block"],
            element=["B3", "B7", "5", "G1", "L4"],
            kind=["breaker", "breaker", "bus", "breaker", "load"],
        ),
    )


def rated(name, share):
    """A MATPOWER case whose every branch is rated at a share of its present flow, plus a tenth of the mean flow."""
    grid = matpower_grid(name)
    flow = np.abs(obvious_flow(Snapshot.normal(grid))[0])
    return changed(grid, branches={"rating_mva": share * flow + flow.mean() / 10, "emergency_rating_mva": 0.0})


def dispatched(grid, ac=False, tighten=False, **options):
    snapshot = Snapshot.normal(grid)
    engine = DcEngine(snapshot, SecurityOptions())
    return redispatch(engine, snapshot, DispatchOptions(**options), AcOptions() if ac else None, tighten)


def obvious_flow(snapshot):
    """Branch flows and generation, by a dense solve with the rows of the references struck out."""
    topology, grid = snapshot.topology, snapshot.grid
    branches, size = grid.branches, len(grid.buses)
    on = np.flatnonzero(topology.branch_on)
    incidence = np.eye(size)[topology.from_bus[on]] - np.eye(size)[topology.to_bus[on]]
    b = grid.base_mva / (branches.x_pu[on] * branches.tap[on])
    shift = -b * np.radians(branches.shift_deg[on])
    net = snapshot.p_mw.net(topology) - topology.sum_by_bus(grid.shunts.bus, grid.shunts.g_mw * grid.shunts.in_service)
    free = topology.bus_on.copy()
    free[topology.reference_bus] = False
    angle = np.zeros(size)
    angle[free] = np.linalg.solve((incidence.T * b @ incidence)[free][:, free], (net - incidence.T @ shift)[free])
    flow = np.zeros(len(branches))
    flow[on] = b * (incidence @ angle) + shift
    generation = snapshot.p_mw.generators * topology.generator_on
    generation[topology.reference_generator] += (incidence.T @ flow[on] - net)[topology.reference_bus]
    return flow, generation


def with_three_windings(grid, count):
    """So many of its transformers get a star point, and a tertiary winding that feeds a load of its own."""
    branches, size, each = grid.branches, len(grid.buses), np.arange(count)
    rows = np.random.default_rng(0).choice(np.flatnonzero(~branches.is_line), count, replace=False)
    names, star = [f"T{n}" for n in each], size + each
    legs = {name: np.array(column) for name, column in branches.arrays().items()}
    legs["to_bus"][rows], legs["x_pu"][rows], legs["transformer"][rows] = star, branches.x_pu[rows] / 2, names
    grid = extended(
        replace(grid, branches=Branches.of(**legs)),
        buses={"id": [f"{name}{end}" for end in "*t" for name in names], "kind": np.repeat(["star", "bus"], count)},
        loads={"id": [f"L{name}" for name in names], "bus": star + count, "p_mw": 0.1},
    )
    added = {"id": [f"{name}/{leg}" for leg in (2, 3) for name in names], "transformer": names * 2}
    ends = {"from_bus": np.append(branches.to_bus[rows], star + count), "to_bus": np.tile(star, 2)}
    x_pu = np.tile(branches.x_pu[rows] * branches.tap[rows] / 2, 2)
    return extended(grid, branches=added | ends | {"x_pu": x_pu, "kind": "transformer"})


def with_towers(grid, count):
    """So many listed outages, each of two branches that start at one bus."""
    branches = grid.branches
    order = np.argsort(branches.from_bus, kind="stable")
    first = np.random.default_rng(0).permutation(np.flatnonzero(np.diff(branches.from_bus[order]) == 0))[:count]
    names = [f"tower {n}" for n in range(len(first))]
    table = Contingencies.of(contingency=names * 2, element=branches.id[order[np.append(first, first + 1)]])
    return replace(grid, contingencies=table)


def with_bays(grid):
    """A node-breaker model: every branch ends at nodes of its own, each behind a switch."""
    branches, count = grid.branches, len(grid.branches)
    busbar, node = np.append(branches.from_bus, branches.to_bus), len(grid.buses) + np.arange(2 * count)
    names = [f"{name}/{end}" for end in "ab" for name in branches.id]
    return extended(
        changed(grid, branches={"from_bus": node[:count], "to_bus": node[count:]}),
        buses={"id": names, "kind": "node", "base_kv": grid.buses.base_kv[busbar]},
        switches={"id": [f"Q{name}" for name in names], "from_bus": busbar, "to_bus": node},
    )


def with_couplers(grid, count):
    """So many well-connected buses get a second busbar, with every other branch that starts there."""
    from_bus, second = grid.branches.from_bus.copy(), len(grid.buses) + np.arange(count)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(np.bincount(from_bus) >= 4))[:count]
    for bus, other in zip(chosen, second, strict=True):
        from_bus[np.flatnonzero(from_bus == bus)[::2]] = other
    return extended(
        changed(grid, branches={"from_bus": from_bus}),
        buses={"id": grid.buses.id[chosen] + "b", "base_kv": grid.buses.base_kv[chosen]},
        switches={"id": "C" + grid.buses.id[chosen], "from_bus": chosen, "to_bus": second},
    )


def extended(grid, **tables):
    """extended(grid, loads={"id": ["L"], "bus": [3]})"""
    for name, columns in tables.items():
        old = getattr(grid, name)
        new = old.of(**columns).arrays()
        grid = replace(grid, **{name: old.of(**{key: np.append(it, new[key]) for key, it in old.arrays().items()})})
    return grid
