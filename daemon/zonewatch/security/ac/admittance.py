"""The admittance matrices of a topology, in per unit.

A branch is an ideal ratio t = tap e^(j shift) at the from end, a pi section, and a further shunt at each terminal:

    [If]   [yff yft] [Vf]       yff = (ys + jb/2) / |t|^2 + y_from      yft = -ys / conj(t)
    [It] = [ytf ytt] [Vt]       ytf = -ys / t                           ytt = ys + jb/2 + y_to

With one end open, its current is zero and its voltage drops out: the closed end keeps yff - yft ytf / ytt.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zonewatch.grid.arrays import Complexes
from zonewatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Admittance:
    """Rows and columns are the model's buses. Only those of `topology.bus_on` hold anything."""

    topology: Topology
    yff: Complexes
    yft: Complexes
    ytf: Complexes
    ytt: Complexes
    """Per branch, as it is switched now. A tie has only its shunts here."""
    shunt: Complexes
    """Per electrical bus."""

    @classmethod
    def of(cls, topology: Topology) -> Admittance:
        grid = topology.grid
        branches, shunts, breakers = grid.branches, grid.shunts, grid.breakers
        series = np.where(branches.is_tie, 0, 1 / np.where(branches.is_tie, 1, branches.z_pu))
        ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
        inner = series + 0.5j * branches.b_pu
        yff = inner / branches.tap**2 + branches.g_from_pu + 1j * branches.b_from_pu
        ytt = inner + branches.g_to_pu + 1j * branches.b_to_pu
        yft, ytf = -series / ratio.conj(), -series / ratio
        at_from = topology.closed[breakers.from_ends] & topology.bus_live[branches.from_bus]
        at_to = topology.closed[breakers.to_ends] & topology.bus_live[branches.to_bus]
        through = at_from & at_to
        from_alone = np.where(branches.is_tie, yff + ytt, yff - yft * ytf / np.where(ytt == 0, 1, ytt))
        to_alone = np.where(branches.is_tie, yff + ytt, ytt - yft * ytf / np.where(yff == 0, 1, yff))
        share = (shunts.in_service & topology.bus_live[shunts.bus]) / grid.base_mva
        return cls(
            topology,
            yff=np.where(through, yff, from_alone * at_from),
            yft=yft * through,
            ytf=ytf * through,
            ytt=np.where(through, ytt, to_alone * at_to),
            shunt=topology.sum_by_bus(shunts.bus, shunts.g_mw * share)
            + 1j * topology.sum_by_bus(shunts.bus, shunts.b_mvar * share),
        )

    @cached_property
    def bus(self) -> Any:
        """Ybus, sparse by rows: the currents into the network are `bus @ V`."""
        f, t, every = self.topology.from_bus, self.topology.to_bus, np.arange(len(self.shunt))
        values = np.concatenate([self.yff, self.yft, self.ytf, self.ytt, self.shunt])
        rows, columns = np.concatenate([f, f, t, t, every]), np.concatenate([f, t, f, t, every])
        kept = values != 0
        return csr_array((values[kept], (rows[kept], columns[kept])), shape=(len(every), len(every)))

    @cached_property
    def from_end(self) -> Any:
        """The currents into the branches' from ends are `from_end @ V`."""
        return self._end(self.yff, self.yft)

    @cached_property
    def to_end(self) -> Any:
        return self._end(self.ytf, self.ytt)

    def _end(self, by_from: Complexes, by_to: Complexes) -> Any:
        rows = np.tile(np.arange(len(by_from)), 2)
        columns = np.concatenate([self.topology.from_bus, self.topology.to_bus])
        return csr_array((np.concatenate([by_from, by_to]), (rows, columns)), shape=(len(by_from), len(self.shunt)))
