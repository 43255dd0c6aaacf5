"""Apparent impedances, with infeed, for three-phase faults beyond the far bus, for many buses at once.

A junction is a relay's far bus with all that meets there.

Let the ends e, f and s meet at bus n and lead to the buses ke, kf and ks; a generator leads to the reference. With

    a[e] = Z[n, n] - Z[n, ke]        M[e, f] = a[e] - Z[n, kf] + Z[ke, kf]

a[e]/z[e] is e's share of a fault at n. For a fault at the fraction m along f, the relay at the other end of e sees

    z[e] (1 + N/D)        N = m ((1 - m) z[f] - a[f] + m M[f, f])        D = a[e] - m M[e, f].

Taking s out of service is a change of rank one. With w = (a[s] - m M[f, s]) / (z[s] - M[s, s]), it adds M[e, s] w to D
and takes m M[f, s] w from N.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from zonewatch.faults.zbus import Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.compensation import NO_CURRENT
from zonewatch.protection.layout import Ends, RelayLayout
from zonewatch.protection.rows import ArrayRows, least, members

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class RelayPairs(ArrayRows):
    """A relay, and a line or transformer that leaves its far bus."""

    relay: Ints
    """A place in `Junctions.relays`."""
    e: Ints
    f: Ints
    """Places in `Junctions.end`: the relay's line, and the next element."""


class Drops:
    """a and M of one sequence network, for the ends of some junctions."""

    def __init__(self, junctions: Junctions, zbus: Zbus, z: Complexes) -> None:
        self.z, self._row, self._place = z, junctions.row, junctions.place
        near, far, is_branch = junctions.near, junctions.far, ~junctions.layout.is_generator[junctions.end]
        self.znn = zbus.diagonal[near]
        to_far = zbus.at(near, far) * is_branch
        self.a = self.znn - to_far
        e, f = junctions.upper
        values = self.a[e] - to_far[f] + zbus.at(far[e], far[f]) * (is_branch[e] & is_branch[f])
        self._m = np.empty(2 * len(e) - len(near), dtype=np.complex128)
        self._m[self._row[e] + self._place[f]] = self._m[self._row[f] + self._place[e]] = values
        self.own_m = self._m[self._row + self._place]

    @staticmethod
    def joined(parts: Sequence[Drops]) -> Drops:
        whole = _joined(parts, "z", "znn", "a", "own_m", "_m", "_place")
        whole._row = _renumbered([part._row for part in parts], [part._m for part in parts])
        return whole

    def between(self, e: Ints, f: Ints) -> Complexes:
        return np.asarray(self._m[self._row[e] + self._place[f]])

    def of(self, pairs: RelayPairs, m: Floats) -> tuple[Complexes, Complexes]:
        """N and D: per unit of fault current, the voltage from junction to fault and along the relay's line."""
        e, f = pairs.e, pairs.f
        return m * ((self.z - self.a)[f] + m * (self.own_m - self.z)[f]), self.a[e] - m * self.between(e, f)


class Junctions:
    """The ends at some of the buses, and the relays whose lines bring current to those buses."""

    def __init__(self, layout: RelayLayout, ends: Ends, zbus: Zbus, buses: Bools, working: Bools) -> None:
        self.layout = layout
        end = np.flatnonzero(ends.on & buses[ends.near])
        self.end = end = end[np.argsort(ends.near[end], kind="stable")]
        self.near, self.far, self.z = ends.near[end], ends.far[end], layout.z[end]
        self.length = layout.length[end]
        """The same as z, but for a tapped line: there z is the first section, and this the way to a terminal."""
        self.is_line, self.is_transformer = layout.is_line[end], layout.is_transformer[end]

        # M is held as one square block per bus: M[e, f] stands at row[e] + place[f].
        self._first = np.searchsorted(self.near, self.near)
        sizes = np.searchsorted(self.near, self.near, side="right") - self._first
        self.place, self.row = np.arange(len(end)) - self._first, np.cumsum(sizes) - sizes
        e = np.repeat(np.arange(len(end)), sizes)
        f = np.arange(len(e)) - (self.row - self._first)[e]
        upper = np.flatnonzero(e <= f)
        self.upper = e[upper], f[upper]
        self.positive = Drops(self, zbus, self.z)
        self.share = self.positive.a / self.z

        feeding, place = np.flatnonzero(np.abs(self.share) > NO_CURRENT), np.full(len(layout.z), -1, dtype=np.intp)
        place[end[feeding]] = feeding
        self.relays = np.flatnonzero(working & (place[layout.far_end] >= 0))
        """Rows of the relay table, in order."""
        self.e = place[layout.far_end[self.relays]]
        relay, f = members(self.near, self.near[self.e])
        pairs = RelayPairs(relay, self.e[relay], f).take((self.is_line | self.is_transformer)[f] & (self.e[relay] != f))
        self.pairs = pairs.take(np.flatnonzero(self.is_line[pairs.f] | ~self.leads_back(pairs)))
        """The far side of a transformer that returns to the relay's own bus is not beyond the line."""

    @staticmethod
    def joined(parts: Sequence[Junctions]) -> Junctions:
        """Those of several topologies side by side. A relay may then occur more than once, and they fit no network."""
        whole = _joined(parts, "end", "near", "far", "z", "length", "is_line", "is_transformer", "share", "relays")
        del whole.place, whole.row, whole.upper
        ends, pairs = [part.end for part in parts], [part.pairs for part in parts]
        whole.positive = Drops.joined([part.positive for part in parts])
        whole._first = _renumbered([part._first for part in parts], ends)
        whole.e = _renumbered([part.e for part in parts], ends)
        whole.pairs = RelayPairs(
            _renumbered([each.relay for each in pairs], [part.relays for part in parts]),
            _renumbered([each.e for each in pairs], ends),
            _renumbered([each.f for each in pairs], ends),
        )
        return whole

    def seen(self, pairs: RelayPairs, m: Floats, out: Ints | None = None) -> Complexes:
        """The impedance that each relay measures, with the end `out` out of service; NaN where it has no current."""
        drops, e = self.positive, pairs.e
        above, below = drops.of(pairs, m)
        with np.errstate(divide="ignore", invalid="ignore"):
            if out is not None:
                coupling = m * drops.between(pairs.f, out)
                w = (drops.a[out] - coupling) * (1 / (self.z - drops.own_m))[out]
                above -= coupling * w
                below += drops.between(e, out) * w
            current = below * (1 / self.z)[e]
            return np.where(np.abs(current) > NO_CURRENT, self.z[e] + above / current, np.nan)

    def far_end(self, pairs: RelayPairs, m: Floats) -> Floats:
        """The last place for a fault: the next element's far bus, unless that is the relay's own."""
        return np.where(self.leads_back(pairs), m, 1.0)

    def strongest_other(self, pairs: RelayPairs) -> Ints:
        """The end that feeds most into a fault at the bus, apart from the two of the pair; -1 where none feeds."""
        feeder = self.layout.feeder[self.end]
        faulted = feeder[pairs.f]
        strongest = np.full(len(pairs), -1, dtype=np.intp)
        for candidates in reversed(self._three_strongest()):
            end = candidates[pairs.e]
            strongest = np.where((end != pairs.e) & (feeder[end] != faulted), end, strongest)
        return strongest

    def leads_back(self, pairs: RelayPairs) -> Bools:
        """Whether the next element returns to the relay's own bus, as a parallel circuit does."""
        return np.asarray(self.far[pairs.e] == self.far[pairs.f])

    def source_ratio(self) -> Floats:
        """|ZS1/ZL| for a relay at the near bus of each end: |Z[n, k]| / |Z[k, k] - Z[n, k]|."""
        drops = self.positive
        return np.asarray(np.abs(drops.znn - drops.a) / np.maximum(np.abs(drops.own_m - drops.a), 1e-300))

    def _three_strongest(self) -> list[Ints]:
        size = np.abs(self.share)
        weakness = np.where((size > NO_CURRENT) & (self.layout.feeder[self.end] == self.end), -size, np.inf)
        ranked = []
        for _ in range(3):
            end = least(weakness, self._first, len(self.end))[1]
            weakness[end[end >= 0]] = np.inf
            ranked.append(end[self._first])
        return ranked


def _joined(parts: Sequence[_Part], *names: str) -> _Part:
    whole = copy.copy(parts[0])
    for name in names:
        setattr(whole, name, np.concatenate([getattr(part, name) for part in parts]))
    return whole


def _renumbered(places: Sequence[Ints], arrays: Sequence[Any]) -> Ints:
    """Places in each of the arrays, as places in all of them joined."""
    starts = np.cumsum([0, *map(len, arrays[:-1])])
    return np.asarray(np.concatenate(places) + np.repeat(starts, list(map(len, places))))


def forward_reactance(seen: Complexes) -> Floats:
    """Infinity for what the relay sees behind it, or does not see."""
    return np.where(seen.imag > 0, seen.imag, np.inf)
