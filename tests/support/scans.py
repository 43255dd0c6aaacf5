"""Scans with the simulator's noise, and faults in them, for the estimator's tests and studies."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.support.places import matpower_grid
from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.flow import solve_flow
from zonewatch_sim.metering import Meters


@cache
def normal_flow(case):
    return solve_flow(Snapshot.normal(matpower_grid(case)))


@cache
def points(grid):
    return Points(grid)


def measured(grid, values):
    scan = Measurements.none(grid)
    scan.values[[points(grid).index[name] for name in values]] = list(values.values())
    return scan


def scan_of(flow, seed=0, noise=1.0, gross=(), keep=lambda name: True, changed=None):
    """What the simulator's meters read, of those that `keep` accepts, with some readings then `changed`."""
    grid = flow.snapshot.grid
    values = Meters(grid, noise, gross).read(flow, np.random.default_rng(seed))
    return measured(grid, {name: value for name, value in values.items() if keep(name)} | (changed or {}))


def drifted(snapshot, seed, share=0.2, set_points_pu=0.005):
    """The same breakers at another hour: every load has moved by up to `share`, and the set points a little."""
    random, p, q = np.random.default_rng(seed), snapshot.p_mw, snapshot.q_mvar
    p_loads, q_loads = (each.loads * random.uniform(1 - share, 1 + share, len(each.loads)) for each in (p, q))
    return replace(
        snapshot,
        p_mw=replace(p, loads=p_loads, generators=p.generators * p_loads.sum() / p.loads.sum()),
        q_mvar=replace(q, loads=q_loads),
        v_set_pu=snapshot.v_set_pu + random.uniform(-set_points_pu, set_points_pu, len(snapshot.v_set_pu)),
    )
