"""Feeding the healthy parts beyond a fault through ties, within every capacity on the way.

A stranded subtree moves whole if some tie can carry it. Otherwise the tie that can take most customers takes them,
the rest being shed at switches and fuses, and then the other ties try for what is left. Each step is feasible, so
where this falls short of the best plan it errs on the side of longer outages. Load flows as MW, without losses.
"""

import math
from bisect import bisect_left
from collections.abc import Container
from typing import NamedTuple

from zonewatch.grid.arrays import Floats
from zonewatch.reliability.tree import TOLERANCE_MW, Tree

MAX_CHOICES = 64
"""Of the ways to feed part of a subtree, so many are kept: the search is exact up to six load points, often beyond."""
WORTH_OF_A_MW = 1e-6
"""In customers. It decides between plans that restore equally many."""

Choice = tuple[float, float, int]
"""MW taken, minus their worth, and the vertices that are fed as bits."""


class Stranded(NamedTuple):
    """A tie from a vertex that is cut off to one that may be live."""

    near: int
    far: int
    top: int
    """The top of the subtree, beyond an isolating switch, that holds the near end."""


class Transfers:
    """Load transfers through the ties of one network, at one level of load."""

    def __init__(self, tree: Tree, load_mw: Floats) -> None:
        self.tree = tree
        worth = tree.network.points.customers + WORTH_OF_A_MW * load_mw
        self.own_mw: list[float] = tree.at(load_mw).tolist()
        self.own_worth: list[float] = tree.at(worth).tolist()
        self.flow_mw: list[float] = tree.below(load_mw).tolist()
        self.worth: list[float] = tree.below(worth).tolist()
        self.capacity_mw: list[float] = (tree.capacity_mw + TOLERANCE_MW).tolist()
        ends = [(*tree.ends(link), link) for link in tree.ties]
        self._tie_ends = sorted([*ends, *((b, a, link) for a, b, link in ends)])

    def restored(self, fault: int, dark: int, usable: Container[int]) -> list[tuple[int, int]]:
        """The ranges of vertices below `dark` that `usable` switches and ties restore, with the zone `fault` out."""
        first, last = (bisect_left(self._tie_ends, (vertex,)) for vertex in (dark, self.tree.end[dark]))
        ties = [
            Stranded(near, far, top)
            for near, far, link in self._tie_ends[first:last]
            if link in usable and (top := self._isolated_top(near, fault, usable)) >= 0
        ]
        return _Plan(self, dark, usable).restore(ties) if ties else []

    def _isolated_top(self, vertex: int, fault: int, usable: Container[int]) -> int:
        """The vertex just beyond the usable switch nearest the fault on the way to `vertex`; -1 if there is none."""
        tree, top = self.tree, -1
        zone = tree.zone[vertex]
        while not zone <= fault < tree.end[zone]:
            if tree.link[zone] in usable:
                top = zone
            zone = tree.zone[tree.parent[zone]]
        return top


class _Plan:
    """The switching after one fault, as changes to the normal tree."""

    def __init__(self, base: Transfers, dark: int, usable: Container[int]) -> None:
        self._base, self._tree, self._usable = base, base.tree, usable
        self._dark = range(dark, base.tree.end[dark])
        self._parent: dict[int, int] = {}
        self._flow_mw: dict[int, float] = {}
        self._whole: list[tuple[int, int]] = []
        self._picked: set[int] = set()
        self._divided: set[int] = set()
        self._load(base.tree.parent[dark], -base.flow_mw[dark])

    def restore(self, ties: list[Stranded]) -> list[tuple[int, int]]:
        ties.sort(key=lambda tie: -self._base.worth[tie.top])
        while ready := [tie for tie in ties if self._live(tie.far) and not self._live(tie.near)]:
            if not any(self._move_whole(tie) for tie in ready) and not self._move_most(ready):
                break
        return [*self._whole, *((vertex, vertex + 1) for vertex in self._picked)]

    def _live(self, vertex: int) -> bool:
        return vertex not in self._dark or vertex in self._picked or any(a <= vertex < b for a, b in self._whole)

    def _spare_mw(self, vertex: int) -> float:
        spare, base = math.inf, self._base
        while vertex >= 0:
            if (room := base.capacity_mw[vertex] - self._flow_mw.get(vertex, base.flow_mw[vertex])) < spare:
                spare = room
            vertex = self._parent.get(vertex, self._tree.parent[vertex])
        return spare

    def _load(self, vertex: int, mw: float) -> None:
        while vertex >= 0:
            self._flow_mw[vertex] = self._flow_mw.get(vertex, self._base.flow_mw[vertex]) + mw
            vertex = self._parent.get(vertex, self._tree.parent[vertex])

    def _move_whole(self, tie: Stranded) -> bool:
        """Only the flow between the tie and the subtree's top turns round; side branches carry what they did."""
        base = self._base
        total = base.flow_mw[tie.top]
        if tie.top in self._divided or total > self._spare_mw(tie.far):
            return False
        parent, flow_mw = {}, {}
        vertex, feeding, passed = tie.near, tie.far, 0.0
        while vertex >= tie.top:
            parent[vertex], flow_mw[vertex] = feeding, total - passed
            if total - passed > base.capacity_mw[vertex]:
                return False
            vertex, feeding, passed = self._tree.parent[vertex], vertex, base.flow_mw[vertex]
        self._parent |= parent
        self._flow_mw |= flow_mw
        self._load(tie.far, total)
        self._whole.append((tie.top, self._tree.end[tie.top]))
        return True

    def _move_most(self, ties: list[Stranded]) -> bool:
        offers = [(*self._best_share(tie), tie) for tie in ties]
        (mw, loss, bits), reach, tie = min(offers, key=lambda offer: offer[0][1])
        if loss == 0:
            return False
        fed = [(vertex, feeding) for place, (vertex, feeding, _) in enumerate(reach) if bits >> place & 1]
        for vertex, feeding in fed:
            self._parent[vertex], self._flow_mw[vertex] = feeding, self._base.own_mw[vertex]
            self._picked.add(vertex)
        for vertex, feeding in reversed(fed[1:]):
            self._flow_mw[feeding] += self._flow_mw[vertex]
        self._load(tie.far, mw)
        self._divided.add(tie.top)
        return True

    def _reach(self, tie: Stranded) -> list[tuple[int, int, bool]]:
        """The dark vertices in order from the tie: each with the one that would feed it, and whether it can be cut."""
        tree = self._tree
        reach = [(tie.near, tie.far, True)]
        for vertex, feeding, _ in reach:
            beside = [(tree.parent[vertex], tree.link[vertex])] if vertex != tie.top else []
            child = vertex + 1
            while child < tree.end[vertex]:
                beside.append((child, tree.link[child]))
                child = tree.end[child]
            for other, link in beside:
                if other != feeding and other not in self._picked:
                    reach.append((other, vertex, link in self._usable))
        return reach

    def _best_share(self, tie: Stranded) -> tuple[Choice, list[tuple[int, int, bool]]]:
        """A knapsack on a tree: from the leaves to the tie, keep the choices that no lighter one is as good as."""
        base, spare, reach = self._base, self._spare_mw(tie.far), self._reach(tie)
        choices = {v: [(base.own_mw[v], -base.own_worth[v], 1 << place)] for place, (v, _, _) in enumerate(reach)}
        for vertex, feeding, can_cut in reversed(reach):
            max_mw = min(spare, base.capacity_mw[vertex])
            own = [choice for choice in choices[vertex] if choice[0] <= max_mw]
            if can_cut:
                own.insert(0, (0.0, 0.0, 0))
            if vertex != tie.near:
                choices[feeding] = _combined(choices[feeding], own, spare)
        return min(own, key=lambda choice: choice[1]), reach


def _combined(these: list[Choice], those: list[Choice], max_mw: float) -> list[Choice]:
    kept: list[Choice] = []
    for choice in sorted([(a + d, b + e, c | f) for a, b, c in these for d, e, f in those if a + d <= max_mw]):
        if not kept or choice[1] < kept[-1][1]:
            kept.append(choice)
    if len(kept) > MAX_CHOICES:
        return [kept[place * (len(kept) - 1) // (MAX_CHOICES - 1)] for place in range(MAX_CHOICES)]
    return kept
