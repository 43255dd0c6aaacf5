"""The admittance matrices of a topology, in per unit.

A branch is an ideal ratio t = tap e^(j shift) at the from end, a pi section, and a further shunt at each terminal:

    [If]   [yff yft] [Vf]       yff = (ys + jb/2) / |t|^2 + y_from      yft = -ys / conj(t)
    [It] = [ytf ytt] [Vt]       ytf = -ys / t                           ytt = ys + jb/2 + y_to

With one end open, its current is zero and its voltage drops out: the closed end keeps yff - yft ytf / ytt.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zonewatch.caching import cached_property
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
            yft=np.where(through, yft, 0),
            ytf=np.where(through, ytf, 0),
            ytt=np.where(through, ytt, to_alone * at_to),
            shunt=topology.sum_by_bus(shunts.bus, shunts.g_mw * share)
            + 1j * topology.sum_by_bus(shunts.bus, shunts.b_mvar * share),
        )

    @cached_property
    def blocks(self) -> Complexes:
        """Per branch, [[yff, yft], [ytf, ytt]]."""
        return np.column_stack([self.yff, self.yft, self.ytf, self.ytt]).reshape(-1, 2, 2)

    @cached_property
    def bus(self) -> Any:
        """Ybus, sparse by rows: the currents into the network are `bus @ V`."""
        f, t, every = self.topology.from_bus, self.topology.to_bus, np.arange(len(self.shunt))
        values = np.concatenate([self.yff, self.yft, self.ytf, self.ytt, self.shunt])
        rows, columns = np.concatenate([f, f, t, t, every]), np.concatenate([f, t, f, t, every])
        kept = values != 0
        return csr_array((values[kept], (rows[kept], columns[kept])), shape=(len(every), len(every)))

    @cached_property
    def ends(self) -> Any:
        """The currents into the branches are `ends @ V`: at all from ends, and then at all to ends."""
        f, t, count = self.topology.from_bus, self.topology.to_bus, 2 * len(self.yff)
        values = np.concatenate([self.yff, self.ytf, self.yft, self.ytt])
        rows, columns, kept = np.tile(np.arange(count), 2), np.concatenate([f, f, t, t]), values != 0
        return csr_array((values[kept], (rows[kept], columns[kept])), shape=(count, len(self.shunt)))
