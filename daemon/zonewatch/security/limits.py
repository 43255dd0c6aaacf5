"""Branch limits, before an outage (normal) and after one (emergency)."""

import math
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.model import Grid
from zonewatch.security.options import SecurityOptions

TOLERANCE = 1e-6
"""A value must pass its limit by this share to count, so that a flow held exactly at its limit is within it."""


@dataclass(frozen=True, eq=False)
class Limits:
    """Per branch; infinite where there is none. The DC methods read them as MW."""

    normal_mva: Floats
    emergency_mva: Floats

    @property
    def monitored(self) -> Bools:
        return np.asarray(np.isfinite(self.normal_mva) | np.isfinite(self.emergency_mva))


def branch_limits(grid: Grid, options: SecurityOptions) -> Limits:
    """The normal rating holds before an outage, and the largest given rating after it. A rating of 0 is unlimited."""
    branches, share = grid.branches, options.rating_pct / 100
    largest = np.maximum(branches.rating_mva, branches.emergency_rating_mva)
    by_drop = _voltage_drop_limit_mw(grid, options)
    normal = np.where(branches.rating_mva > 0, share * branches.rating_mva, np.inf)
    emergency = np.where(largest > 0, share * largest, np.inf)
    return Limits(np.minimum(normal, by_drop), np.minimum(emergency, by_drop))


def _voltage_drop_limit_mw(grid: Grid, options: SecurityOptions) -> Floats:
    """A line drops dV = x Q = x P tan phi, so P may be dV / (x tan phi) per unit (Al-Faqih)."""
    branches = grid.branches
    limit = np.full(len(branches), np.inf)
    if options.voltage_drop_pct is not None:
        lines = branches.is_line & (branches.x_pu > 0) & ~branches.is_tie
        tan_phi = math.tan(math.acos(options.power_factor))
        limit[lines] = grid.base_mva * options.voltage_drop_pct / 100 / (branches.x_pu[lines] * tan_phi)
    return limit


def exceeds(value: Floats, limit: Floats) -> Bools:
    """Whether each magnitude violates its upper limit."""
    return np.asarray(np.abs(value) > limit * (1 + TOLERANCE))
