"""The choice of normally open points in rings.

Feeders that ties join form a group, and groups do not affect each other. Every radial arrangement of a group opens one
switch on each of the rings that the present ties would close, so trying all such choices is exhaustive. Where there are
too many, one open point at a time moves to the best place on its ring (branch exchange) until none gains.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.grid.graphs import components
from zonewatch.inputs.errors import InputError
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.reliability.effects import EffectAnalysis
from zonewatch.reliability.enumeration import expected_outages
from zonewatch.reliability.network import PROTECTIVE, RadialNetwork
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.study import ReliabilityAssessment, assess
from zonewatch.reliability.tree import Tree

Objective = Literal["saidi", "saifi", "ens", "cost"]
INDEX_OF: dict[Objective, str] = {"saidi": "saidi_h", "saifi": "saifi", "ens": "ens_kwh", "cost": "cost_per_yr"}


@dataclass(frozen=True, eq=False)
class OpenPoints:
    objective: Objective
    before: ReliabilityAssessment
    after: ReliabilityAssessment
    moves: list[dict[str, Any]]
    """Per group of feeders that changes: `feeders`, and the switches to `close` and to `open`."""
    exhaustive: bool

    @property
    def within_capacity(self) -> bool:
        return not self.after.tree.overload_mw().any()

    def record(self) -> dict[str, Any]:
        tree = self.after.tree
        return {
            "objective": self.objective,
            "exhaustive": self.exhaustive,
            "within_capacity": self.within_capacity,
            "open": tree.network.links.id[tree.ties],
            "moves": self.moves,
            "after": self.after.system,
        }


class _Group(NamedTuple):
    parts: Ints
    links: Ints


def check_objective(network: RadialNetwork, objective: Objective) -> None:
    if objective == "cost" and not network.points.priced.any():
        raise InputError("the objective is cost, but no load point has a price")
    if objective in ("saidi", "saifi") and not network.points.customers.any():
        raise InputError(f"the objective is {objective}, but no load point has customers")


def best_open_points(
    before: ReliabilityAssessment, objective: Objective = "saidi", runner: Runner = IN_PROCESS
) -> OpenPoints:
    """The least overload first, then the least of the objective, then the fewest moves."""
    tree, network = before.tree, before.tree.network
    check_objective(network, objective)
    groups, links = _groups(tree), network.links
    closed, moves = links.closed.copy(), []
    found = runner.map(_search_group, (network, before.options, objective), groups)
    for group, (opened, _) in zip(groups, found, strict=True):
        closed[group.links] = True
        closed[group.links[sorted(opened)]] = False
        if len(changed := group.links[closed[group.links] != links.closed[group.links]]):
            fed = group.parts[~network.parts.is_source[group.parts]]
            move = {"close": links.id[changed[closed[changed]]], "open": links.id[changed[~closed[changed]]]}
            moves.append({"feeders": sorted(set(tree.feeder[fed])), **{key: list(ids) for key, ids in move.items()}})
    after = assess(network.with_links(closed=closed), before.options)
    return OpenPoints(objective, before, after, moves, all(exhaustive for _, exhaustive in found))


def _groups(tree: Tree) -> list[_Group]:
    """Those with a tie. A source divides groups, unless it has a limit or a fault could trip it as a whole."""
    parts, links = tree.network.parts, tree.network.links
    divides = parts.is_source & np.isinf(parts.capacity_mw)
    unprotected = ~np.isin(links.device, PROTECTIVE)
    divides[links.a[unprotected]] = divides[links.b[unprotected]] = False
    fed = (tree.vertex[links.a] >= 0) & (tree.vertex[links.b] >= 0)
    inner = fed & ~divides[links.a] & ~divides[links.b]
    island = components(len(parts), links.a[inner], links.b[inner])
    inner_end = np.where(divides[links.a], links.b, links.a)
    group = np.where(fed & ~(divides[links.a] & divides[links.b]), island[inner_end], -1)
    members = [np.flatnonzero(group == number) for number in np.unique(group[tree.ties]) if number >= 0]
    return [_Group(np.union1d(links.a[rows], links.b[rows]), rows) for rows in members]


def _search_group(
    shared: tuple[RadialNetwork, ReliabilityOptions, Objective], group: _Group
) -> tuple[frozenset[int], bool]:
    network, options, objective = shared
    return _Search(network.piece(*group), options, INDEX_OF[objective]).run()


class _Search:
    def __init__(self, network: RadialNetwork, options: ReliabilityOptions, index: str) -> None:
        self._network, self._options, self._index = network, options, index
        self._is_switch = network.links.is_switch
        self._present = frozenset(np.flatnonzero(~network.links.closed).tolist())
        self._scores: dict[frozenset[int], tuple[float, float, int]] = {}

    def run(self) -> tuple[frozenset[int], bool]:
        """The links to have open, and whether all choices were tried."""
        best = self._present
        tree = self._tree(best)
        rings = [self._ring(tree, tie) for tie in sorted(best)]
        if math.prod(map(len, rings)) <= self._options.exhaustive_limit:
            choices = map(frozenset, itertools.product(*rings))
            return min((choice for choice in choices if len(choice) == len(rings)), key=self._score), True
        start = None
        while best != start:
            start = best
            for tie in sorted(start):
                best = min((best - {tie} | {link} for link in self._ring(self._tree(best), tie)), key=self._score)
        return best, False

    def _tree(self, opened: frozenset[int]) -> Tree:
        closed = np.ones(len(self._is_switch), dtype=bool)
        closed[list(opened)] = False
        return Tree(self._network.with_links(closed=closed))

    def _ring(self, tree: Tree, tie: int) -> list[int]:
        return [tie, *(tree.link[vertex] for vertex in tree.ring(tie) if self._is_switch[tree.link[vertex]])]

    def _score(self, opened: frozenset[int]) -> tuple[float, float, int]:
        if opened not in self._scores:
            tree = self._tree(opened)
            if tree.loops or len(tree.part) < len(tree.network.parts):
                return math.inf, math.inf, 0
            outages = expected_outages(tree.network, EffectAnalysis(tree).effects(), self._options)
            scores = tree.overload_mw().sum(), np.nan_to_num(outages.system()[self._index])
            # Rounded, so that noise in the last bits moves no switch.
            overload_mw, value = (float(f"{score:.10g}") for score in scores)
            self._scores[opened] = overload_mw, value, len(opened - self._present)
        return self._scores[opened]
