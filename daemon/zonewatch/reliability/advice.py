"""Restoration advice: which normally open tie to close for customers who are out.

Switch states do not say where a fault is, so the rule is narrow. A dark area is offered a tie only if it lies beyond an
isolated section that explains why it is dark. A dark area counts as such a section if it holds a branch that is known
to be faulted or is earthed; if it is one branch, opened at both ends; or if it is a single zone that an opened
disconnector, which cannot trip, parts from the live grid. A dark area that was itself cut from the live grid in any
other way may hold the fault, and so may one on which a tie has tripped.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.jsontext import plain
from zonewatch.inputs.listing import some
from zonewatch.reliability.from_grid import (
    as_switched,
    earthed_branches,
    link_breakers,
    meshed_parts,
    with_firm_parts,
    with_tie_lines,
)
from zonewatch.reliability.network import RadialNetwork
from zonewatch.reliability.supply import customers_out
from zonewatch.reliability.tree import TOLERANCE_MW, Tree


@dataclass(frozen=True)
class RestorationAdvice:
    status: Literal["nothing_out", "advised", "fault_not_isolated", "no_tie", "over_capacity"]
    text: str
    customers_out: int = 0
    tie: str | None = None
    customers_restored: int = 0
    load_mva: float | None = None
    spare_mva: float | None = None
    """The least room that is left on the new path; None where nothing on it has a rating."""
    isolated: tuple[str, ...] = ()
    """The branches on which the fault is taken to be."""
    fault_assumed: bool = False
    """Whether that rests on switch states alone."""

    def record(self) -> dict[str, Any]:
        return dict(plain(vars(self)))


def advise_restoration(
    snapshot: Snapshot, tripped: Iterable[str] = (), faulted: Iterable[str] = ()
) -> RestorationAdvice:
    """`tripped` names breakers that were lately seen to open, and `faulted` branches that are known to be faulted."""
    out = customers_out(snapshot)
    if not out:
        return RestorationAdvice("nothing_out", "All customers have supply.")
    areas = _Areas(snapshot, tripped, faulted)
    lead = f"{out:,} customer{' is' if out == 1 else 's are'} out"
    ties = areas.ties()
    if not ties:
        return RestorationAdvice("no_tie", f"{lead}, and no normally open tie reaches them from a live part.", out)
    offers = [areas.offer(tie, area) for tie, area in ties if areas.is_clear(area)]
    if not offers:
        names = some([areas.network.links.id[tie] for tie, _ in ties])
        text = f"{lead}; do not close {names} yet, as the fault is not known to be isolated from them."
        return RestorationAdvice("fault_not_isolated", text, out)
    best = max(offers, key=lambda o: (o.status == "advised", o.customers_restored, o.spare_mva or 0.0))
    return replace(best, customers_out=out)


class _Areas:
    """The groups of parts that closed links join, and what their borders tell."""

    def __init__(self, snapshot: Snapshot, tripped: Iterable[str], faulted: Iterable[str]) -> None:
        grid = snapshot.grid
        network, _ = with_tie_lines(as_switched(snapshot), snapshot)
        in_service = grid.loads.in_service
        present = np.hypot(np.maximum(snapshot.p_mw.loads, 0), snapshot.q_mvar.loads)[in_service]
        self.network = network = replace(network, points=network.points.with_columns(peak_mw=present))
        links, parts, breaker = network.links, network.parts, link_breakers(grid)
        self._area = components(len(parts), links.a[links.closed], links.b[links.closed])
        self._a, self._b = self._area[links.a], self._area[links.b]
        self._live = self._count(self._area[parts.is_source]) > 0
        self._customers = np.bincount(self._area[network.points.part], network.points.customers, len(parts))
        normally_closed = grid.breakers.normally_closed
        self._opened = ~links.closed & normally_closed[breaker]
        self._is_tie = ~links.closed & ~normally_closed[breaker] & links.is_switch
        seen = np.isin(breaker, [number for name in tripped for number in grid.breakers.find(name)])
        # A tie line is one tie, whichever of its ends has tripped.
        count = len(grid.branches)
        seen[:count] |= seen[count : 2 * count] & ~normally_closed[breaker[count : 2 * count]]
        named = np.isin(grid.branches.id, list(faulted))
        self._faulted = np.concatenate([np.zeros(len(grid.buses), dtype=bool), named | earthed_branches(snapshot)])
        self._known = self._count(self._area[len(grid.buses) :][named]) > 0
        lost = grid.generators.closed & ~snapshot.closed[grid.breakers.generators] & (grid.generators.kind == "feeder")
        lost_infeed = self._count(self._area[grid.generators.bus[lost]]) > 0
        self._cut_off = self._beside(self._opened, self._live) | lost_infeed
        self._tried = self._beside(self._is_tie & seen, np.ones(len(parts), dtype=bool))
        self._isolated = ~self._live & ((self._count(self._area[self._faulted]) > 0) | self._fenced())

    def _count(self, areas: Ints) -> Ints:
        return np.bincount(areas, minlength=len(self._area))

    def _beside(self, links: Bools, areas: Bools) -> Bools:
        """The areas that one of these links parts from one of those areas."""
        return self._count(np.concatenate([self._a[links & areas[self._b]], self._b[links & areas[self._a]]])) > 0

    def _fenced(self) -> Bools:
        links, area = self.network.links, self._area
        branches = self._count(area[self.network.parts.is_section])
        borders = self._count(np.concatenate([self._a[self._opened], self._b[self._opened]]))
        bare_branch = (branches == 1) & (borders >= 2) & (self._count(area[self.network.points.part]) == 0)
        one_zone = (branches > 0) & (self._count(self._a[links.closed & links.is_switch]) == 0)
        by_hand = self._beside(self._opened & (links.device == "disconnector"), self._live)
        return np.asarray(bare_branch | (one_zone & by_hand))

    def ties(self) -> list[tuple[int, int]]:
        """Each tie from a live area to dark customers, with their area."""
        dark = np.where(self._live[self._a], self._b, self._a)
        rows = np.flatnonzero(self._is_tie & (self._live[self._a] != self._live[self._b]) & (self._customers[dark] > 0))
        return list(zip(rows.tolist(), dark[rows].tolist(), strict=True))

    def _neighbours(self, area: int) -> Bools:
        return self._beside(self._opened, np.arange(len(self._area)) == area)

    def is_clear(self, area: int) -> bool:
        beside = self._neighbours(area)
        if self._isolated[area] or self._tried[area]:
            return False
        if (beside & self._known & ~self._live).any():
            return True
        unexplained = beside & self._cut_off & ~self._isolated
        return bool((beside & self._isolated).any() and not self._cut_off[area] and not unexplained.any())

    def offer(self, tie: int, area: int) -> RestorationAdvice:
        network, isolated = self.network, self._neighbours(area) & self._isolated
        place = isolated[self._area] & network.parts.is_section
        assumed = not (isolated & self._known).any()
        branches = tuple(network.parts.id[place & self._faulted if (place & self._faulted).any() else place])
        name, customers = network.links.id[tie], int(self._customers[area])
        load_mva = float(network.points.peak_mw[self._area[network.points.part] == area].sum())
        spare_mva, limit, unchecked = _room(network, tie, self._area == area)
        if spare_mva < -TOLERANCE_MW:
            text = (
                f"Closing {name} would restore {customers:,} customers but overload {limit} by {-spare_mva:.2f} MVA: "
                "shed load first."
            )
            return RestorationAdvice("over_capacity", text, 0, None, 0, load_mva, spare_mva, branches, assumed)
        if unchecked:
            room = "the meshed part of the supply was not checked for overload"
        elif np.isfinite(spare_mva):
            room = f"{limit} keeps {spare_mva:.2f} MVA spare"
        else:
            room = "no rating is known on the way"
        fault = f"{'If' if assumed else 'As'} the fault is on {some(list(branches))}, now isolated"
        text = f"{fault}, close {name} to restore {customers:,} customers ({load_mva:.2f} MVA; {room})."
        return RestorationAdvice("advised", text, 0, name, customers, load_mva, spare_mva, branches, assumed)


def _room(network: RadialNetwork, tie: int, restored: Bools) -> tuple[float, str, bool]:
    """With the tie closed: the least spare capacity where the flow rises, whose it is, and whether any is unknown."""
    closed = network.links.closed.copy()
    closed[tie] = True
    tree = Tree(network.with_links(closed=closed))
    meshed = meshed_parts(tree)
    if meshed.any():
        tree = Tree(with_firm_parts(tree.network, meshed))
    rises = tree.below(restored[network.points.part].astype(np.intp)) > 0
    spare = np.where(rises, tree.capacity_mw - tree.below(network.points.peak_mw), np.inf)
    tightest = int(np.argmin(spare))
    return float(spare[tightest]), network.parts.id[tree.part[tightest]], bool(meshed[tree.part][rises].any())
