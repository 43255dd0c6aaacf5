"""The limits checked after an outage: ratings, voltages, and load encroachment on distance relays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats, Ints, ParallelArrays
from zonewatch.grid.model import Grid
from zonewatch.security.ac.batched import marked
from zonewatch.security.ac.solution import Flow
from zonewatch.security.limits import TOLERANCE, exceeds
from zonewatch.security.losses import real_buses
from zonewatch.security.violations import Quantity, Violations


@dataclass(frozen=True, eq=False)
class Encroachments(ParallelArrays):
    """Each pair of a case and a branch end at which the load's impedance is within the reach that was asked about."""

    contingency: Ints
    """The outage's number, or BASE_CASE."""
    end: Ints
    """The number of the end's breaker."""
    impedance_ohm: Complexes
    """V / I with the current into the branch, primary."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return super().joined(parts or [cls(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, np.complex128))])


class LimitChecks:
    """The limits of a grid, over `branches` and `buses`: those that have something to check."""

    def __init__(self, grid: Grid, limit_mva: Floats, reach_ohm: Floats | None) -> None:
        branches, buses, count = grid.branches, grid.buses, len(grid.branches)
        end_bus = np.stack([branches.from_bus, branches.to_bus])
        base_ohm = buses.base_kv[end_bus] ** 2 / grid.base_mva
        reach = np.zeros((2, count)) if reach_ohm is None else np.nan_to_num(reach_ohm.reshape(2, count), posinf=0)
        reach = np.where(base_ohm > 0, reach, 0.0) / np.where(base_ohm > 0, base_ohm, 1.0)
        self.branches: Ints = np.flatnonzero((np.isfinite(limit_mva) | (reach > 0).any(axis=0)) & ~branches.is_tie)
        self.limit_mva = limit_mva[self.branches]
        self.ends: Ints = np.stack([self.branches, self.branches + count])
        self.end_bus, self.reach_pu = end_bus[:, self.branches], reach[:, self.branches]
        """These three are [from or to, branch]."""
        self._base_ohm, self._base_mva = base_ohm[:, self.branches], grid.base_mva
        real = real_buses(grid)
        self.buses: Ints = np.flatnonzero(real)
        self.v_min, self.v_max = buses.v_min_pu[real], np.where(buses.v_max_pu[real] > 0, buses.v_max_pu[real], np.inf)

    def of_flow(self, flow: Flow, case: int) -> tuple[Violations, Encroachments]:
        return self.of_states(np.array([case]), flow.vm_pu[:, None], flow.end_mva[self.ends, None] / self._base_mva)

    def of_states(self, cases: Ints, vm: Floats, power: Complexes) -> tuple[Violations, Encroachments]:
        """`vm` is [model bus, case], with 0 for dead, and `power` is [from or to, branch, case], in per unit."""
        size = np.abs(power)
        mva = np.maximum(size[0], size[1]) * self._base_mva
        branch, case = marked(exceeds(mva, self.limit_mva[:, None]))
        overloads = self.overloads(cases[case], branch, mva[branch, case])
        at_buses = vm[self.buses]
        bus, case = marked((at_buses < self.v_min[:, None]) | (at_buses > self.v_max[:, None]))
        violations = Violations.joined([overloads, self.voltages(cases[case], bus, at_buses[bus, case])])
        if not self.reach_pu.any():
            return violations, Encroachments.joined([])
        squared = vm[self.end_bus] ** 2
        side, branch, case = at = marked(squared < size * self.reach_pu[:, :, None])
        impedance = squared[at] / power[at].conj() * self._base_ohm[side, branch]
        return violations, Encroachments(cases[case], self.ends[side, branch], impedance)

    def overloads(self, cases: Ints, branch: Ints, mva: Floats) -> Violations:
        """Of these pairs, the violated ones."""
        limit = self.limit_mva[branch]
        found = Violations.of(cases, self.branches[branch], mva, limit, Quantity.APPARENT_POWER)
        return found.take(exceeds(mva, limit))

    def voltages(self, cases: Ints, bus: Ints, vm: Floats) -> Violations:
        """Of these pairs, the violated ones. A dead bus violates nothing."""
        low = (vm > 0) & (vm < self.v_min[bus] * (1 - TOLERANCE))
        limit = np.where(low, self.v_min[bus], self.v_max[bus])
        quantity = np.where(low, Quantity.LOW_VOLTAGE, Quantity.HIGH_VOLTAGE)
        return Violations.of(cases, self.buses[bus], vm, limit, quantity).take(low | exceeds(vm, self.v_max[bus]))
