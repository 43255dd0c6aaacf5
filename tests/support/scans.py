"""Scans with the simulator's noise, and faults in them, for the estimator's tests and studies."""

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
