"""The ways along a protected line, from one of its ends through its sections to each of the others.

A section is named by the breaker number of its end that is nearer to the start, whether or not a breaker stands there.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot

Route = tuple[int, ...]


def other_end(grid: Grid, end: int) -> int:
    return (end + len(grid.branches)) % (2 * len(grid.branches))


def routes_from(snapshot: Snapshot, start: int) -> list[Route]:
    """Those that end at a breaker come first, and among them the one of least reactance."""
    grid, count = snapshot.grid, len(snapshot.grid.branches)
    if grid.lines.has_breaker[other_end(grid, start)]:
        return [(start,)]
    bus = snapshot.topology.bus_of[grid.breakers.bus[: 2 * count]]
    inner = np.flatnonzero(
        np.tile(grid.lines.line_of == grid.lines.line_of[start % count], 2) & ~grid.lines.has_breaker
    )
    walked = {start % count}

    def onward(route: Route) -> Iterator[Route]:
        last = other_end(grid, route[-1])
        here = inner[bus[inner] == bus[last]].tolist() if last in inner else []
        following = [end for end in here if end % count not in walked]
        walked.update(end % count for end in following)
        if not following:
            yield route
        for end in following:
            yield from onward((*route, end))

    def rank(route: Route) -> tuple[bool, float]:
        return not grid.lines.has_breaker[other_end(grid, route[-1])], grid.branches.x_pu[np.mod(route, count)].sum()

    return sorted(onward((start,)), key=rank)


def end_label(grid: Grid, section: int) -> str:
    """The bus at which a section ends, as people call it."""
    return grid.bus_label(int(grid.breakers.bus[other_end(grid, section)]))


def joints_of(grid: Grid, route: Route) -> Floats:
    """Where the sections begin and end, from 0 to 1: by length, or by reactance where a length is unknown."""
    branches = np.mod(route, len(grid.branches))
    length_km = grid.branches.length_km[branches]
    sizes = length_km if (length_km > 0).all() else grid.branches.x_pu[branches]
    return np.asarray(np.append(0.0, np.cumsum(sizes)) / sizes.sum())


def first_tap(snapshot: Snapshot, route: Route) -> int | None:
    """How many sections lie before the first joint at which a leg, a transformer or a generator also stands."""
    if len(route) == 1:
        return None
    grid, bus_of = snapshot.grid, snapshot.topology.bus_of
    ends = grid.breakers.bus[: 2 * len(grid.branches)][~np.tile(grid.branches.is_tie, 2)]
    standing = np.bincount(bus_of[np.append(ends, grid.generators.bus)])
    return next(
        (place for place in range(1, len(route)) if standing[bus_of[grid.breakers.bus[route[place]]]] > 2), None
    )
