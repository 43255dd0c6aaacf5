"""Generation costs: polynomials, or piecewise linear curves that are extended beyond their outer points."""

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid


class Costs:
    def __init__(self, grid: Grid) -> None:
        generators, points = grid.generators, grid.cost_points
        order = np.lexsort((points.p_mw, points.generator))
        unit, p_mw, cost = points.generator[order], points.p_mw[order], points.cost_per_h[order]
        left = np.flatnonzero((unit[1:] == unit[:-1]) & (p_mw[1:] > p_mw[:-1]))
        self.segment_unit: Ints = unit[left]
        self.segment_slope: Floats = (cost[left + 1] - cost[left]) / (p_mw[left + 1] - p_mw[left])
        self.segment_intercept: Floats = cost[left] - self.segment_slope * p_mw[left]
        self._follows = np.append(False, self.segment_unit[1:] == self.segment_unit[:-1])[: len(left)]
        self._segment_start = np.where(self._follows, p_mw[left], -np.inf)
        self.piecewise: Bools = np.isin(np.arange(len(generators)), self.segment_unit)
        self.known: Bools = self.piecewise | np.isfinite(generators.cost_per_mwh) | (generators.cost_per_mw2h != 0)
        self.linear: Floats = np.nan_to_num(generators.cost_per_mwh) * ~self.piecewise
        self.quadratic: Floats = generators.cost_per_mw2h * ~self.piecewise
        self._fixed = generators.cost_per_h

    @property
    def concave(self) -> Bools:
        """Units whose next MW somewhere costs less than the one before, by more than rounding."""
        slope = self.segment_slope
        falls = self._follows & (slope < np.roll(slope, 1) - 1e-3 * np.abs(slope))
        return np.asarray((self.quadratic < 0) | np.isin(np.arange(len(self.known)), self.segment_unit[falls]))

    def per_h(self, p_mw: Floats) -> Floats:
        cost, at = self._fixed + (self.linear + self.quadratic * p_mw) * p_mw, self._segments(p_mw)
        cost[self.segment_unit[at]] = self.segment_intercept[at] + self.segment_slope[at] * p_mw[self.segment_unit[at]]
        return np.asarray(cost)

    def per_mwh(self, p_mw: Floats) -> Floats:
        """The cost of each unit's next MW."""
        slope, at = self.linear + 2 * self.quadratic * p_mw, self._segments(p_mw)
        slope[self.segment_unit[at]] = self.segment_slope[at]
        return np.asarray(slope)

    def _segments(self, p_mw: Floats) -> Bools:
        begun = self._segment_start <= p_mw[self.segment_unit]
        return np.asarray(begun & ~np.roll(begun & self._follows, -1))
