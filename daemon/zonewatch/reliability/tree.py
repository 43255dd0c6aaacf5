"""The closed links as trees that hang from the sources.

Parts are numbered in depth-first order, as vertices. All that a vertex v feeds is then the range v to end[v], and its
load points are a range too, so that the effect of a failure is a few slices. The searches that use a tree step from
one vertex to the next, for which lists are several times faster than arrays.
"""

from collections.abc import Iterator

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.inputs.errors import Problem
from zonewatch.inputs.listing import some
from zonewatch.reliability.network import PROTECTIVE, RadialNetwork

TOLERANCE_MW = 1e-9


class Tree:
    def __init__(self, network: RadialNetwork) -> None:
        self.network = network
        self.part: list[int] = []
        self.parent: list[int] = []
        """Per vertex, the one that feeds it; -1 at a source."""
        self.link: list[int] = []
        """Per vertex, the link to its parent; -1 at a source."""
        self._search()
        count = len(self.part)
        self.vertex: Ints = np.full(len(network.parts), -1, dtype=np.intp)
        """Per part; -1 where no source reaches it."""
        self.vertex[self.part] = np.arange(count)
        self.end = list(range(1, count + 1))
        for vertex in reversed(range(count)):
            if (parent := self.parent[vertex]) >= 0 and self.end[vertex] > self.end[parent]:
                self.end[parent] = self.end[vertex]
        at = self.vertex[network.points.part]
        self.point_fed: Bools = at >= 0
        self.points: Ints = np.argsort(at, kind="stable")[np.count_nonzero(at < 0) :]
        """The load points that are fed, in the order of their vertices."""
        self.first_point: list[int] = np.searchsorted(at[self.points], np.arange(count + 1)).tolist()
        self.capacity_mw: Floats = network.parts.capacity_mw[self.part]

    def _search(self) -> None:
        links, seen = self.network.links, self.network.parts.is_source.tolist()
        beside: list[list[tuple[int, int]]] = [[] for _ in seen]
        closed = np.flatnonzero(links.closed)
        for link, a, b in zip(closed.tolist(), links.a[closed].tolist(), links.b[closed].tolist(), strict=True):
            beside[a].append((b, link))
            beside[b].append((a, link))
        stack = [(part, -1, -1) for part, is_source in enumerate(seen) if is_source]
        while stack:
            part, parent, link = stack.pop()
            for other, through in beside[part]:
                if not seen[other]:
                    seen[other] = True
                    stack.append((other, len(self.part), through))
            self.part.append(part)
            self.parent.append(parent)
            self.link.append(link)

    @cached_property
    def loops(self) -> list[int]:
        """Closed links that make a loop, or join two sources. The trees leave them out."""
        links = self.network.links
        spare = np.append(links.closed & (self.vertex[links.a] >= 0), False)
        spare[self.link] = False
        return list(np.flatnonzero(spare).tolist())

    @cached_property
    def ties(self) -> list[int]:
        """Open links with supply on both sides."""
        links = self.network.links
        return list(np.flatnonzero(~links.closed & (self.vertex[links.a] >= 0) & (self.vertex[links.b] >= 0)).tolist())

    @cached_property
    def zone(self) -> list[int]:
        """Per vertex, the top of the region around it that no device divides."""
        return self._nearest(self.network.links.device != "")

    @cached_property
    def trip(self) -> list[int]:
        """Per vertex, the top of what goes dark when it fails: below the nearest breaker or fuse, or the source."""
        return self._nearest(np.isin(self.network.links.device, PROTECTIVE))

    def _nearest(self, marked_links: Bools) -> list[int]:
        top: list[int] = []
        for vertex, marked in enumerate(np.append(marked_links, True)[self.link].tolist()):
            top.append(vertex if marked else top[self.parent[vertex]])
        return top

    @cached_property
    def feeder(self) -> Texts:
        """Per part, the first feeder name on the way from its source, or else the first section's id."""
        parts = self.network.parts
        named, first = parts.feeder[self.part].tolist(), np.where(parts.is_section, parts.id, "")[self.part].tolist()
        for vertex, parent in enumerate(self.parent):
            if parent >= 0:
                named[vertex], first[vertex] = named[parent] or named[vertex], first[parent] or first[vertex]
        feeder = parts.id.copy()
        feeder[self.part] = [a or b or own for a, b, own in zip(named, first, parts.id[self.part], strict=True)]
        return feeder

    def upwards(self, vertex: int) -> Iterator[int]:
        """A vertex and those that feed it, up to the source."""
        while vertex >= 0:
            yield vertex
            vertex = self.parent[vertex]

    def ends(self, link: int) -> tuple[int, int]:
        links = self.network.links
        return int(self.vertex[links.a[link]]), int(self.vertex[links.b[link]])

    def ring(self, link: int) -> list[int]:
        """The vertices whose links to their parents, together with this link, form a ring; in order along it."""
        one, other = (list(self.upwards(end)) for end in self.ends(link))
        shared = set(one) & set(other)
        return [v for v in (*reversed(one), *other) if v not in shared and self.parent[v] >= 0]

    def at(self, per_point: Floats | Ints) -> Floats:
        """Per vertex, the sum over its own load points."""
        where = self.vertex[self.network.points.part[self.points]]
        return np.bincount(where, per_point[self.points], len(self.part)).astype(np.float64)

    def below(self, per_point: Floats | Ints) -> Floats:
        """Per vertex, the sum over all the load points that it feeds."""
        running = np.concatenate([[0.0], np.cumsum(self.at(per_point))])
        return np.asarray(running[self.end] - running[:-1])

    def overload_mw(self) -> Floats:
        """Per vertex, by how much the peak load exceeds its capacity."""
        excess = self.below(self.network.points.peak_mw) - self.capacity_mw
        return np.where(excess > TOLERANCE_MW, excess, 0.0)

    def loop_problem(self, link: int) -> Problem:
        parts, links = self.network.parts, self.network.links
        rows = np.array([self.part[vertex] for vertex in self.ring(link)], dtype=np.intp)
        through = some(list(parts.id[rows[parts.is_section[rows]]]) or [links.id[link]], 12)
        one, other = (parts.id[self.part[min(self.upwards(end))]] for end in self.ends(link))
        joins = f" joins the sources {one} and {other}" if one != other else " runs"
        slip = ". If one of them is no source, check that its sections point away from the supply"
        return Problem(
            f"a closed loop{joins} through {through}", remedy=f"Open it at one point{slip if one != other else ''}"
        )
