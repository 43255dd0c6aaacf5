"""The gain from remote control of the switches: of all together, and of each.

Gains do not add up. Two switches in a row partly save the same hours, and a remote tie is of no use until a remote
switch can part it from the fault. So each switch has two figures: automated alone, and automated last of all.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats, Ints, spans
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.reliability.effects import EffectAnalysis
from zonewatch.reliability.enumeration import contributions, weights, yearly
from zonewatch.reliability.open_points import INDEX_OF, Objective, check_objective
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.study import ReliabilityAssessment, assess
from zonewatch.reliability.tree import Tree

SWITCHES_PER_PIECE = 100


@dataclass(frozen=True, eq=False)
class Automation:
    objective: Objective
    before: ReliabilityAssessment
    after: ReliabilityAssessment
    """With every switch remote."""
    switches: list[dict[str, Any]]
    """Those worked by hand, the best first: `id`, `feeder`, `is_tie`, and what each saves `alone` and `last`."""

    def record(self) -> dict[str, Any]:
        return {"objective": self.objective, "after": self.after.system, "switches": self.switches}


def rank_switches(
    before: ReliabilityAssessment, objective: Objective = "saidi", runner: Runner = IN_PROCESS
) -> Automation:
    tree, network = before.tree, before.tree.network
    check_objective(network, objective)
    links, index = network.links, INDEX_OF[objective]
    manual = np.flatnonzero(links.is_switch & ~links.remote & (tree.vertex[links.a] >= 0) & (tree.vertex[links.b] >= 0))
    pieces = [manual[start : start + SWITCHES_PER_PIECE] for start in range(0, len(manual), SWITCHES_PER_PIECE)]
    automated = network.with_links(remote=links.remote | links.is_switch)
    savings = runner.map(_savings, _Trials(tree, manual, before.options), pieces)
    switches = [
        {
            "id": links.id[link],
            "feeder": tree.feeder[tree.part[max(tree.ends(link))]],
            "is_tie": not links.closed[link],
            **saving,
        }
        for link, saving in zip(manual.tolist(), (saving for piece in savings for saving in piece), strict=True)
    ]
    switches.sort(key=lambda switch: (-switch["alone"][index], -switch["last"][index]))
    return Automation(objective, before, assess(automated, before.options), switches)


@dataclass(frozen=True)
class _Toggled:
    """A set of links with one put in or taken out."""

    links: frozenset[int]
    changed: int

    def __contains__(self, link: object) -> bool:
        return (link in self.links) != (link == self.changed)


class _Trials:
    """The network with one switch changed, studied only for the failures in which that switch can play a part."""

    def __init__(self, tree: Tree, manual: Ints, options: ReliabilityOptions) -> None:
        self._tree, self._analysis = tree, EffectAnalysis(tree)
        self._rate, self._hours = yearly(tree.network.components, options)
        self._weights = weights(tree.network.points)
        remote = self._analysis.remote
        self._bases = [(links, self._shares(slice(None), links)) for links in (remote, remote | set(manual.tolist()))]
        tripped = np.array([*tree.trip, -1])[self._analysis.component_zone]
        self._order = np.argsort(tripped)
        self._tripped = tripped[self._order]

    def _shares(self, rows: Ints | slice, remote: Container[int]) -> Floats:
        effects = self._analysis.effects(rows, remote)
        return np.array(list(contributions(effects, self._rate[rows], self._hours[rows], self._weights).values()))

    def _nearby(self, link: int) -> Ints:
        """The components whose failure darkens an end of the link."""
        above = np.array(list({self._tree.trip[v] for end in self._tree.ends(link) for v in self._tree.upwards(end)}))
        first, last = (np.searchsorted(self._tripped, above, side) for side in ("left", "right"))
        return self._order[spans(first, last - first)]

    def savings(self, link: int) -> dict[str, dict[str, float]]:
        rows, saved = self._nearby(link), {}
        for name, sign, (remote, shares) in zip(("alone", "last"), (1, -1), self._bases, strict=True):
            change = (shares[:, rows] - self._shares(rows, _Toggled(remote, link))).sum(axis=1)
            saved[name] = dict(zip(self._weights, (sign * change + 0.0).tolist(), strict=True))
        return saved


def _savings(trials: _Trials, links: Ints) -> list[dict[str, dict[str, float]]]:
    return [trials.savings(link) for link in links.tolist()]
