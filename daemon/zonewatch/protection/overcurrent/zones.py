"""What each relay protects, and which relays it backs up, from the topology.

A view is a relay looking one way; a non-directional relay has two. All views are followed outwards together, a branch
at a time, until each meets the next views that look the same way. Those are its primaries. One that does not answer for
its direction may never trip, so the relays beyond it are primaries too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.protection.overcurrent.currents import Meter, Places, other_end
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.rows import ArrayRows, members


@dataclass(frozen=True, eq=False)
class Views(ArrayRows):
    relay: Ints
    end: Ints
    inward: Bools
    """It looks into the bus, and not into the branch."""
    answers: Bools
    """The relay has to see the faults this way. A non-directional one need not in its weaker direction."""

    def close_in(self) -> Places:
        return Places(self.end, np.zeros(len(self)), ~self.inward, np.full(len(self), -1))


@dataclass(frozen=True, eq=False)
class _Steps(ArrayRows):
    """A view entering a branch at an end, or leaving one there."""

    view: Ints
    end: Ints
    own: Bools
    """Still within the view's own zone."""


@dataclass(frozen=True, eq=False)
class ProtectedZones:
    places: Places
    owner: Ints
    """The view in whose zone each place lies, in order."""
    backup: Ints
    primary: Ints
    """Pairs of views."""
    cut_short: Bools
    """Per view."""


class _Walk:
    def __init__(self, meter: Meter, views: Views, guarded: Bools) -> None:
        grid = meter.topology.grid
        self.meter, self.views, self.count = meter, views, len(grid.branches)
        self.view_at = np.full((2, 2 * self.count), -1)
        self.view_at[views.inward.astype(np.intp), views.end] = np.arange(len(views))
        devices = np.concatenate([grid.branches.device_at_from, grid.branches.device_at_to])
        self.has_device = (devices == "breaker") | (devices == "fuse")
        self.opens = guarded | self.has_device
        self.is_line = np.tile(grid.branches.is_line, 2)
        self.at_star = grid.buses.kind[meter.bus] == "star"
        both_closed = np.tile(meter.topology.branch_closed & ~meter.topology.branch_on, 2)
        live = np.flatnonzero(meter.closed & ~both_closed & ~np.tile(grid.branches.is_tie, 2))
        self.live = live[np.argsort(meter.bus[live], kind="stable")]
        self.size = len(grid.buses)
        forward = np.flatnonzero(~views.inward)
        self.reached = np.sort(forward * self.size + meter.bus[views.end[forward]])
        self.pairs: list[Ints] = []

    def along(self, entering: _Steps) -> _Steps:
        """To the other end of each branch, unless a relay there looks on into the bus."""
        entering = entering.take(self.meter.through[entering.end])
        far = other_end(entering.end, self.count)
        leaving = _Steps(entering.view, far, entering.own & ~self.opens[far])
        return self._past(leaving, True, np.ones(len(far), dtype=bool))

    def across(self, leaving: _Steps) -> _Steps:
        """Over each new bus, into what has no protection of its own there.

        A transformer is no part of the zone, but it is crossed for the relays on its other side.
        """
        keys, first = np.unique(leaving.view * self.size + self.meter.bus[leaving.end], return_index=True)
        new = ~np.isin(keys, self.reached, assume_unique=True)
        self.reached, leaving = np.concatenate([self.reached, keys[new]]), leaving.take(first[new])
        which, rows = members(self.meter.bus[self.live], self.meter.bus[leaving.end])
        end, came = self.live[rows], leaving.take(which)
        inside = self.is_line[end] | self.at_star[end]
        entering = _Steps(came.view, end, came.own & inside)
        onward = (end != came.end) & (end % self.count != self.views.end[came.view] % self.count)
        free = (came.own | self.at_star[end]) & ~self.has_device[end]
        return self._past(entering.take(onward), False, free[onward])

    def _past(self, steps: _Steps, inward: bool, free: Bools) -> _Steps:
        """Notes the views that these steps meet, and gives the steps that go on."""
        met = self.view_at[int(inward), steps.end]
        self.pairs.append((steps.view * len(self.views) + met)[met >= 0])
        return _Steps(steps.view, steps.end, steps.own & (met < 0)).take(
            np.where(met < 0, free, ~self.views.answers[met])
        )


def zones_of(meter: Meter, views: Views, guarded: Bools, options: OvercurrentOptions) -> ProtectedZones:
    """`guarded` is per end: a relay there trips for faults on its branch."""
    walk, count = _Walk(meter, views, guarded), len(views)
    start = _Steps(np.arange(count), views.end, np.ones(count, dtype=bool))
    entering = _Steps.joined([start.take(~views.inward), walk.across(start.take(views.inward))])
    entered, size, cut_short = [], np.zeros(count, dtype=np.intp), np.zeros(count, dtype=bool)
    while True:
        entered.append(entering.take(entering.own))
        size += np.bincount(entered[-1].view, minlength=count)
        entering = walk.across(walk.along(entering))
        full = entering.own & (size[entering.view] >= options.max_zone_branches)
        cut_short[entering.view[full]] = True
        if not len(entering := entering.take(~full)):
            break
    backup, primary = np.divmod(np.unique(np.concatenate(walk.pairs)), max(count, 1))
    same_branch = views.end[backup] % walk.count == views.end[primary] % walk.count
    different = (views.relay[backup] != views.relay[primary]) & (views.answers[primary] | ~same_branch)
    places, owner = _places(walk, _Steps.joined(entered), options.faults_per_line)
    return ProtectedZones(places, owner, backup[different], primary[different], cut_short)


def _places(walk: _Walk, zone: _Steps, per_line: int) -> tuple[Places, Ints]:
    """Along each line, at both terminals of each transformer, and on the busbar that a relay looks into.

    The end that may open first is the branch's own far end, or else the zone's first that faces the relay.
    """
    views, through = walk.views, walk.meter.through[zone.end]
    far = other_end(zone.end, walk.count)
    faces = walk.opens[far] & through
    first = np.full(len(views), -1)
    first[zone.view[faces][::-1]] = far[faces][::-1]
    opens = np.where(faces, far, first[zone.view])
    shares = np.linspace(0, 1, per_line)
    terminals = (shares == 0) | ((shares == 1) & (through & ~walk.at_star[far])[:, None])
    row, point = np.nonzero(
        walk.is_line[zone.end, None] | (terminals & ~(walk.at_star[zone.end, None] & (shares == 0)))
    )
    along = Places(zone.end[row], shares[point], np.ones(len(row), dtype=bool), opens[row])
    owner = np.concatenate([zone.view[row], np.flatnonzero(views.inward)])
    order = np.argsort(owner, kind="stable")
    return Places.joined([along, views.take(views.inward).close_in()]).take(order), owner[order]
