"""Failure effect analysis: who loses supply when a component fails, and what each of them waits for.

The nearest breaker or fuse upstream clears the fault. The devices around the faulted zone are opened, the breaker is
closed again, and ties feed what lies beyond. What remote switches alone can do of this is done first. All failures in
one zone have the same effect, so the analysis runs once per zone.
"""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints, spans
from zonewatch.reliability.network import Components
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.transfer import Transfers
from zonewatch.reliability.tree import Tree

REMOTE, MANUAL, REPAIR = range(3)
WAITS = 3
_SWITCHED_AT_ONCE = bytes.maketrans(bytes([MANUAL]), bytes([REMOTE]))


@dataclass(frozen=True, eq=False)
class FailureEffects:
    """Pairs of a zone and a load point that its failures interrupt, zone after zone."""

    zone: Ints
    """Per component. Those that are not energised share a zone without pairs."""
    size: Ints
    """Per zone, how many pairs it has."""
    point: Ints
    wait: Ints
    """Per pair, the load point and whether it waits for REMOTE switching, MANUAL switching or the REPAIR."""

    @cached_property
    def cell(self) -> Ints:
        """Per pair, its place in a flattened table of zones by waits."""
        return np.repeat(np.arange(len(self.size)) * WAITS, self.size) + self.wait

    @cached_property
    def component_cell(self) -> Ints:
        return self.zone[:, None] * WAITS + np.arange(WAITS)

    def onto_points(self, per_component_and_wait: Floats, count: int) -> Floats:
        """Per load point, the sum over the components that interrupt it."""
        table = np.bincount(self.component_cell.ravel(), per_component_and_wait.ravel(), len(self.size) * WAITS)
        return np.bincount(self.point, table[self.cell], count).astype(np.float64)

    def onto_components(self, per_point: Floats | Ints) -> Floats:
        """Per component and wait, the sum over the load points that it interrupts."""
        table = np.bincount(self.cell, per_point[self.point], len(self.size) * WAITS).astype(np.float64)
        return table[self.component_cell]


class EffectAnalysis:
    def __init__(self, tree: Tree, load_mw: Floats | None = None) -> None:
        links = tree.network.links
        self.tree = tree
        self.remote = frozenset(np.flatnonzero(links.remote).tolist())
        self._devices = frozenset(np.flatnonzero(links.device != "").tolist())
        self._transfers = Transfers(tree, tree.network.points.peak_mw if load_mw is None else load_mw)
        self._by_hand: dict[int, bytes] = {}
        self.component_zone: Ints = np.array([*tree.zone, -1])[tree.vertex[tree.network.components.part]]

    def effects(self, components: Ints | slice = slice(None), remote: Container[int] | None = None) -> FailureEffects:
        """Of some components' failures, and with other links than the network's own worked by SCADA."""
        tree, remote = self.tree, self.remote if remote is None else remote
        zones, zone = np.unique(self.component_zone[components], return_inverse=True)
        waits = [self._waits(top, remote) if top >= 0 else b"" for top in zones.tolist()]
        size = np.array([len(wait) for wait in waits], dtype=np.intp)
        first = np.array([tree.first_point[tree.trip[top]] if top >= 0 else 0 for top in zones.tolist()], dtype=np.intp)
        wait = np.frombuffer(b"".join(waits), dtype=np.uint8).astype(np.intp)
        return FailureEffects(zone, size, tree.points[spans(first, size)], wait)

    def _waits(self, fault: int, remote: Container[int]) -> bytes:
        """What each load point below the tripped device waits for."""
        tree = self.tree
        trip = tree.trip[fault]
        if fault not in self._by_hand:
            waits = bytearray([REPAIR]) * (tree.first_point[tree.end[trip]] - tree.first_point[trip])
            for span in self._restored(fault, fault, self._devices, recloses=True):
                waits[span] = bytes([MANUAL]) * (span.stop - span.start)
            self._by_hand[fault] = bytes(waits)
        if MANUAL not in self._by_hand[fault]:
            return self._by_hand[fault]
        dark = fault
        while dark != trip and tree.link[dark] not in remote:
            dark = tree.zone[tree.parent[dark]]
        # Only those whom the final switching keeps supplied gain from the remote one, so the two never add up to an
        # overload.
        waits = bytearray(self._by_hand[fault])
        recloses = tree.parent[trip] < 0 or tree.link[trip] in remote
        for span in self._restored(fault, dark, remote, recloses):
            waits[span] = waits[span].translate(_SWITCHED_AT_ONCE)
        return bytes(waits)

    def _restored(self, fault: int, dark: int, usable: Container[int], recloses: bool) -> list[slice]:
        """The load points that are back once the link above `dark` is open, counted from the first that tripped."""
        tree = self.tree
        trip = tree.trip[fault]
        if recloses:
            ranges = [(trip, dark), (tree.end[dark], tree.end[trip]), *self._transfers.restored(fault, dark, usable)]
        else:
            ranges = self._transfers.restored(fault, trip, usable)
        first = tree.first_point
        return [slice(first[a] - first[trip], first[b] - first[trip]) for a, b in ranges]


def outage_hours(components: Components, options: ReliabilityOptions) -> tuple[Floats, Bools]:
    """Per component and wait: the mean outage, and whether it counts. Nobody switches where repair is quicker."""
    switching_h = [min(options.remote_switching_h, options.switching_h), options.switching_h, np.inf]
    hours = np.minimum(components.repair_h[:, None], switching_h)
    return hours, np.asarray((hours > options.momentary_s / 3600) | options.predict_momentary)
