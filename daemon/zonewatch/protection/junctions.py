"""What relays see of three-phase faults beyond their far bus, for many buses at once.

Let the ends e, f and s meet at bus n and lead to the buses ke, kf and ks; a generator leads to the reference. With

    a[e] = Z[n, n] - Z[n, ke]        M[e, f] = a[e] - Z[n, kf] + Z[ke, kf]

a[e]/z[e] is e's share of a fault at n. For a fault at the fraction m along f, the relay at the other end of e sees

    z[e] (1 + N/D)        N = m ((1 - m) z[f] - a[f] + m M[f, f])        D = a[e] - m M[e, f].

Taking s out of service is a change of rank one. With w = (a[s] - m M[f, s]) / (z[s] - M[s, s]), it adds M[e, s] w to D
and takes m M[f, s] w from N.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zonewatch.faults.zbus import Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.layout import Ends, Layout
from zonewatch.protection.rows import Rows, least

NO_CURRENT = 1e-6
"""A smaller share of the fault current is rounding, not current."""


@dataclass(frozen=True, eq=False)
class Pairs(Rows):
    """A relay, and a line or transformer that leaves its far bus."""

    relay: Ints
    """A place in `Junctions.relays`."""
    e: Ints
    f: Ints
    """Places in `Junctions.end`: the relay's line, and the next element."""


class Junctions:
    """The ends at some of the buses, and the relays whose lines bring current to those buses."""

    def __init__(self, layout: Layout, ends: Ends, zbus: Zbus, buses: Bools, working: Bools) -> None:
        self.layout = layout
        end = np.flatnonzero(ends.on & buses[ends.near])
        self.end = end = end[np.argsort(ends.near[end], kind="stable")]
        self.near, self.far, self.z = ends.near[end], ends.far[end], layout.z[end]
        self.is_line, self.is_transformer = layout.is_line[end], layout.is_transformer[end]
        _, first, self._bus, sizes = np.unique(self.near, return_index=True, return_inverse=True, return_counts=True)
        self._place = np.arange(len(end)) - first[self._bus]
        self._row = np.cumsum(sizes[self._bus]) - sizes[self._bus]
        e = np.repeat(np.arange(len(end)), sizes[self._bus])
        f = np.arange(len(e)) - (self._row - first[self._bus])[e]

        is_branch = ~layout.is_generator[end]
        self.znn = zbus.diagonal[self.near]
        to_far = zbus.at(self.near, self.far) * is_branch
        self.a = self.znn - to_far
        self.share = self.a / self.z
        upper = np.flatnonzero(e <= f)
        i, j = e[upper], f[upper]
        self._m = np.empty(len(e), dtype=np.complex128)
        values = self.a[i] - to_far[j] + zbus.at(self.far[i], self.far[j]) * (is_branch[i] & is_branch[j])
        self._m[upper] = self._m[self._row[j] + self._place[i]] = values
        self.own_m = self._m[self._row + self._place]

        place = np.full(len(layout.z), -1, dtype=np.intp)
        place[end] = np.where(np.abs(self.share) > NO_CURRENT, np.arange(len(end)), -1)
        self.relays = np.flatnonzero(working & (place[layout.far_end] >= 0))
        """Rows of the relay table."""
        self.e = place[layout.far_end[self.relays]]
        relay = np.full(len(end), -1, dtype=np.intp)
        relay[self.e] = np.arange(len(self.e))
        paired = np.flatnonzero((relay[e] >= 0) & (self.is_line | self.is_transformer)[f] & (e != f))
        self.pairs = Pairs(relay[e[paired]], e[paired], f[paired])

    def drops(self, pairs: Pairs, m: Floats) -> tuple[Complexes, Complexes]:
        """N and D: per unit of fault current, the voltage from junction to fault and along the relay's line."""
        e, f = pairs.e, pairs.f
        return m * ((1 - m) * self.z[f] - self.a[f] + m * self.own_m[f]), self.a[e] - m * self._between(e, f)

    def seen(self, pairs: Pairs, m: Floats, out: Ints | None = None) -> Complexes:
        """The impedance that each relay measures, with the end `out` out of service; NaN where it has no current."""
        e, f = pairs.e, pairs.f
        above, below = self.drops(pairs, m)
        with np.errstate(divide="ignore", invalid="ignore"):
            if out is not None:
                coupling = m * self._between(f, out)
                w = (self.a[out] - coupling) * (1 / (self.z - self.own_m))[out]
                above -= coupling * w
                below += self._between(e, out) * w
            current = below * (1 / self.z)[e]
            return np.where(np.abs(current) > NO_CURRENT, self.z[e] + above / current, np.nan)

    def strongest_other(self, pairs: Pairs) -> Ints:
        """The end that feeds most into a fault at the bus, apart from the two of the pair; -1 where none feeds."""
        feeder = self.layout.feeder[self.end]
        faulted = feeder[pairs.f]
        strongest = np.full(len(pairs), -1, dtype=np.intp)
        for candidates in reversed(self._three_strongest):
            end = candidates[pairs.e]
            strongest = np.where((end != pairs.e) & (feeder[end] != faulted), end, strongest)
        return strongest

    def leads_back(self, pairs: Pairs) -> Bools:
        """Whether the next element returns to the relay's own bus, as a parallel circuit does."""
        return np.asarray(self.far[pairs.e] == self.far[pairs.f])

    def source_ratio(self) -> Floats:
        """|ZS1/ZL| for a relay at the near bus of each end: |Z[n, k]| / |Z[k, k] - Z[n, k]|."""
        return np.asarray(np.abs(self.znn - self.a) / np.maximum(np.abs(self.own_m - self.a), 1e-300))

    def _between(self, e: Ints, f: Ints) -> Complexes:
        return self._m[self._row[e] + self._place[f]]

    @cached_property
    def _three_strongest(self) -> list[Ints]:
        size = np.abs(self.share)
        weakness = np.where((size > NO_CURRENT) & (self.layout.feeder[self.end] == self.end), -size, np.inf)
        ranked = []
        for _ in range(3):
            end = least(weakness, self._bus, len(self.end))[1]
            weakness[end[end >= 0]] = np.inf
            ranked.append(end[self._bus])
        return ranked


def forward_reactance(seen: Complexes) -> Floats:
    """Infinity for what the relay sees behind it, or does not see."""
    return np.where(seen.imag > 0, seen.imag, np.inf)
