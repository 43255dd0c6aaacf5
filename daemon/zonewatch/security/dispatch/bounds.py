"""The bounds of a dispatch, per "quantity": the flow of each branch, and then the output of each generator.

Generators are among them for the sake of the references, whose output follows from everything else.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from zonewatch.grid.arrays import Floats, Ints, ParallelArrays
from zonewatch.security.dispatch.controls import Controls
from zonewatch.security.limits import TOLERANCE, Limits
from zonewatch.security.violations import BASE_CASE

NOW, AFTER = 0, 1
UNIT_TOLERANCE_MW = 1e-4


@dataclass(frozen=True, eq=False)
class DispatchBounds:
    """Lower and upper bounds in MW, each as [NOW or AFTER an outage, quantity]."""

    lower: Floats
    upper: Floats
    tolerance: Floats
    branch_count: int
    own_mw: Mapping[int, Floats] = field(default_factory=dict)
    """For some outages, by their numbers, limits of the branches that replace the common ones."""

    @classmethod
    def of(cls, limits: Limits, controls: Controls) -> DispatchBounds:
        ratings = np.stack([limits.normal_mva, limits.emergency_mva])
        lower, upper = [controls.lowest_mw, controls.p_min_mw], [controls.highest_mw, controls.p_max_mw]
        tolerance = np.nan_to_num(TOLERANCE * ratings, posinf=0.0), np.full(np.shape(lower), UNIT_TOLERANCE_MW)
        return cls(np.hstack([-ratings, lower]), np.hstack([ratings, upper]), np.hstack(tolerance), ratings.shape[1])

    @property
    def limits(self) -> Limits:
        return Limits(*self.upper[:, : self.branch_count])

    def widened(self, by_mw: Floats) -> DispatchBounds:
        own = {number: limit_mw + by_mw[AFTER, : self.branch_count] for number, limit_mw in self.own_mw.items()}
        return replace(self, lower=self.lower - by_mw, upper=self.upper + by_mw, own_mw=own)

    def with_flows(self, stage: int, max_mw: Floats) -> DispatchBounds:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[stage, : self.branch_count], upper[stage, : self.branch_count] = -max_mw, max_mw
        return replace(self, lower=lower, upper=upper)

    def of_outage(self, number: int) -> DispatchBounds:
        return self.with_flows(AFTER, self.own_mw[number]) if number in self.own_mw else self

    def tightened(self, max_mw: Mapping[int, Floats]) -> DispatchBounds:
        """Each case that is given gets its own limits, and the outages that are not get the lowest of all those."""
        now, after = self.upper[:, : self.branch_count]
        own = {n: np.minimum(self.own_mw.get(n, after), limit_mw) for n, limit_mw in max_mw.items() if n != BASE_CASE}
        common = self.with_flows(NOW, np.minimum(now, max_mw.get(BASE_CASE, now)))
        return replace(common.with_flows(AFTER, np.min([after, *own.values()], axis=0)), own_mw={**self.own_mw, **own})

    def side(self, stage: int, quantity: Ints, value: Floats) -> tuple[Floats, Floats]:
        """For values near or beyond a bound, the sign and the bound in: sign x value <= bound."""
        lower, upper = self.lower[stage, quantity], self.upper[stage, quantity]
        above = value - upper > lower - value
        return np.where(above, 1.0, -1.0), np.where(above, upper, -lower)

    def breached(self, stage: int, outage: Ints | int, quantity: Ints, value: Floats) -> Breaches:
        """Those of these values that are out of bounds."""
        excess = np.maximum(value - self.upper[stage, quantity], self.lower[stage, quantity] - value)
        out = np.flatnonzero(excess > self.tolerance[stage, quantity])
        return Breaches(np.broadcast_to(outage, len(quantity))[out], quantity[out], value[out], excess[out])


@dataclass(frozen=True, eq=False)
class Breaches(ParallelArrays):
    """Violated bounds, with one row for each pair of an outage and a quantity."""

    outage: Ints
    """Its number, or BASE_CASE."""
    quantity: Ints
    value: Floats
    excess_mw: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return super().joined(parts or [cls(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))])

    def __len__(self) -> int:
        return len(self.quantity)

    def worst(self) -> Breaches:
        """The worst of each quantity, worst first."""
        highest = np.zeros(self.quantity.max(initial=0) + 1)
        np.maximum.at(highest, self.quantity, self.excess_mw)
        rows = np.flatnonzero(self.excess_mw >= highest[self.quantity] - 1e-7)
        rows = rows[np.lexsort((self.outage[rows], -np.round(self.excess_mw[rows], 5)))]
        return self.take(rows[np.sort(np.unique(self.quantity[rows], return_index=True)[1])])
