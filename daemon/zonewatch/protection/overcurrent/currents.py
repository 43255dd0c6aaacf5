"""The current at any branch end for a fault anywhere, before and after one more breaker has opened.

The current into a branch at end c is w_c . V. A fault at the share m from bus n to bus k draws (1-m) at n and m at k,
and the faulted branch's own ends carry those parts as well. A source in series at end o drives H[c, o] =
Y[c, o] - w_c Z w_o through c. Opening o is the source that cancels o's current, so by compensation

    i_c' = i_c - H[c, o] i_o / H[o, o],        ZFF' = ZFF + i_o^2 / H[o, o].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.impedances import base_ka, base_ohm
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.sequences import SeriesAdmittance
from zonewatch.faults.zbus import Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.rows import ArrayRows

_NO_LOOP = 1e-8


@dataclass(frozen=True, eq=False)
class Places(ArrayRows):
    """Where faults are put. Branch ends are numbered as their breakers are."""

    end: Ints
    share: Floats
    """Of the way from that end to the other."""
    on_branch: Bools
    """Otherwise the fault is on the busbar at that end."""
    opens: Ints
    """The end that may open first, or -1."""


def other_end(end: Ints, branches: int) -> Ints:
    return (end + branches) % (2 * branches)


class _Circuit:
    """One sequence network. Results are [place, state], for all closed and for `opens` open."""

    def __init__(
        self, topology: Topology, zbus: Zbus, series: SeriesAdmittance, to_earth: Complexes, branch_z: Complexes
    ) -> None:
        self._zbus, self._count = zbus, len(branch_z)
        self.bus = np.concatenate([topology.from_bus, topology.to_bus])
        self.through, self._z = np.tile(series.own != 0, 2), np.tile(branch_z, 2)
        rows = np.arange(self._count)
        order = np.argsort(series.a, kind="stable")
        a = series.a[order]
        slot = 1 + np.arange(len(a)) - np.searchsorted(a, a)
        branch = np.repeat(rows[:, None], slot.max(initial=0) + 1, axis=1)
        y = np.zeros(branch.shape, dtype=np.complex128)
        y[:, 0], y[a, slot], branch[a, slot] = series.own, series.mutual[order], series.b[order]
        self._terminal = np.block([[branch, branch + self._count], [branch + self._count, branch]])
        self._weight = np.block([[y, -y], [y, -y]])
        self._weight[:, 0] += to_earth

    def fault_z(self, places: Places) -> tuple[Complexes, Bools]:
        """ZFF, and whether the fault has a path at all: the breaker that opens may have been its only one."""
        n, k, m = self._between(places)
        z, along = self._zbus, np.where(self.through[places.end], m * (1 - m), places.share) * self._z[places.end]
        closed = (1 - m) ** 2 * z.diagonal[n] + m**2 * z.diagonal[k] + 2 * m * (1 - m) * z.at(n, k) + along
        result = np.column_stack([closed, closed])
        rows, current, source = self._opening(places)
        result[rows, 1] += current * source
        fed = np.repeat(z.grounded[n, None], 2, axis=1)
        bridges = np.setdiff1d(np.flatnonzero(places.opens >= 0), rows, assume_unique=True)
        fed[bridges, 1] &= np.abs(self._share(places.opens[bridges], places.take(bridges))) < 0.5
        return result, fed

    def shares(self, end: Ints, places: Places) -> Complexes:
        """The current into the branch at each end, over that in the fault."""
        closed = self._share(end, places)
        result = np.column_stack([closed, closed])
        rows, _, source = self._opening(places)
        result[rows, 1] -= self._driven(end[rows], places.opens[rows]) * source
        return result

    def _between(self, places: Places) -> tuple[Ints, Ints, Floats]:
        """A line that is open at its far end draws all at the near one."""
        n, m = self.bus[places.end], places.share * self.through[places.end]
        return n, np.where(m > 0, self.bus[other_end(places.end, self._count)], n), m

    def _share(self, end: Ints, places: Places) -> Complexes:
        n, k, m = self._between(places)
        own = (end == places.end) * (1 - m) + (end == other_end(places.end, self._count)) * m
        return np.asarray(own * places.on_branch - self._fed(end, n, 1 - m) - self._fed(end, k, m))

    def _fed(self, end: Ints, bus: Ints, injected: Floats | Complexes) -> Complexes:
        """The current at each end for a current injected at a bus."""
        terms = self._weight[end] * injected[:, None]
        row, slot = np.nonzero(terms)
        terms[row, slot] *= self._zbus.at(self.bus[self._terminal[end[row], slot]], bus[row])
        return np.asarray(terms.sum(axis=1))

    def _driven(self, end: Ints, opened: Ints) -> Complexes:
        """H[end, opened], worked out once for each different pair."""
        pairs, which = np.unique(end * len(self.bus) + opened, return_inverse=True)
        end, opened = np.divmod(pairs, len(self.bus))
        driven = (self._weight[end] * (self._terminal[end] == opened[:, None])).sum(axis=1)
        for terminal, weight in zip(self._terminal[opened].T, self._weight[opened].T, strict=True):
            driven -= self._fed(end, self.bus[terminal], weight)
        return np.asarray(driven[which])

    def _opening(self, places: Places) -> tuple[Ints, Complexes, Complexes]:
        """The places where opening breaks a loop, with i_o and i_o / H[o, o]."""
        rows = np.flatnonzero(places.opens >= 0)
        opens = places.opens[rows]
        own = self._driven(opens, opens)
        loop = np.abs(own) > _NO_LOOP * np.abs(self._weight[opens, 0])
        current = self._share(opens[loop], places.take(rows[loop]))
        return rows[loop], current, current / own[loop]


class Meter:
    """What the phase relays, or the earth relays, of one topology measure.

    Currents are [place, state, kind]. The kinds are three-phase and two-phase, or bolted and resistive to earth.
    """

    def __init__(self, network: FaultNetwork, earth: bool, shifted: Bools, options: OvercurrentOptions) -> None:
        """`shifted` tells the two sides of each star-delta transformer apart, per bus."""
        topology, networks = network.topology, network.networks
        grid, impedances = topology.grid, networks.impedances
        self.topology, self.earth, self._options = topology, earth, options
        self._bus = np.concatenate([grid.branches.from_bus, grid.branches.to_bus])
        self._amperes, self._shifted = 1e3 * base_ka(grid)[self._bus], shifted[self._bus]
        self._ohm = np.nan_to_num(base_ohm(grid)[self._bus], nan=np.inf)
        y1 = topology.branch_on / np.where(topology.branch_on, impedances.branch_z1, 1)
        none, nothing = np.zeros(0, dtype=np.intp), np.zeros(len(self._bus), dtype=np.complex128)
        series1 = SeriesAdmittance(np.asarray(y1), none, none, nothing[:0])
        self._positive = self._measured = _Circuit(topology, network.z1, series1, nothing, impedances.branch_z1)
        self.closed = topology.closed[: len(self._bus)] & topology.bus_live[self._bus]
        """Per end: its breaker is closed on a live bus."""
        if earth:
            to_earth = np.concatenate([networks.earth_from, networks.earth_to]) * self.closed
            self._measured = _Circuit(topology, network.z0, network.series0, to_earth, impedances.branch_z0)
        self.bus, self.through = self._measured.bus, self._measured.through
        """Per end: its electrical bus, and whether the measured current passes to the other end."""

    def fault_pu(self, places: Places) -> Floats:
        """I3 = 1/Z1 and I2 = sqrt(3)/(2 Z1 + R); or I1 = 3/(2 Z1 + Z0 + 3 R)."""
        (z1, fed), ohm = self._positive.fault_z(places), self._ohm[self._side(places), None]
        if self.earth:
            z0, earthed = self._measured.fault_z(places)
            loop, fed = 2 * z1 + z0, fed & earthed
            loops = [loop / 3, loop / 3 + self._options.earth_fault_ohm / ohm]
        else:
            loops = [z1, (2 * z1 + self._options.phase_fault_ohm / ohm) / np.sqrt(3)]
        return np.asarray(fed[..., None] / np.abs(np.stack(loops, -1)))

    def shares(self, end: Ints, places: Places) -> Floats:
        """[place, state]: the size of an end's share in the fault current, negative where it flows into the bus."""
        shares = self._measured.shares(end, places)
        return np.asarray(np.abs(shares) * np.sign(shares.real))

    def amperes(self, end: Ints, inward: Bools, places: Places, fault_pu: Floats) -> Floats:
        """Through each end, into the bus or into the branch; 0 where the current flows the other way.

        Across a star-delta transformer a two-phase fault divides 2:1:1, so the worst phase has 2/sqrt(3) as much.
        """
        shares = np.maximum(self.shares(end, places) * np.where(inward, -1, 1)[:, None], 0)
        amperes = (shares * self._amperes[end, None])[..., None] * fault_pu
        if not self.earth:
            amperes[self._shifted[end] != self._shifted[self._side(places)], :, 1] *= 2 / np.sqrt(3)
        return np.asarray(amperes)

    def _side(self, places: Places) -> Ints:
        return np.where(places.share == 1, other_end(places.end, len(self._bus) // 2), places.end)
