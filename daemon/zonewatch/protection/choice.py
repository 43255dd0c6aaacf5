"""Choosing among stored groups: the one that is safe now and closest to the need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.checks import selective
from zonewatch.protection.options import ProtectionOptions
from zonewatch.protection.settings import Settings
from zonewatch.protection.zones import Zones

NO_GROUP = 0
_RESISTIVE_WEIGHT = 0.25
_TIME_STEP_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Choice:
    """Per relay of the grid. It means nothing where the relay has no settings or no stored groups."""

    group: Ints
    """NO_GROUP where none is safe."""
    active_is_safe: Bools
    depth: Ints
    """A relay switches after those of lesser depth that would overlap it."""
    waiting: Ints
    awaited: Ints
    """Pairs of relays: the awaited one's active group is unselective against the waiting one's next group."""


def distance(offered: Zones, needed: Zones, options: ProtectionOptions) -> Floats:
    """A sum of relative differences.

    Zone 2's reactance and the earth-fault reach count in full, its two resistive reaches a quarter each, and a grading
    step in time as much as 10%.
    """

    def apart(a: Floats, b: Floats) -> Floats:
        return np.abs(a - b) / np.maximum(a, b)

    resistive = apart(offered.rpp_ohm[..., 1], needed.rpp_ohm[..., 1]) + apart(
        offered.rpe_ohm[..., 1], needed.rpe_ohm[..., 1]
    )
    return np.asarray(
        apart(offered.x_ohm[..., 1], needed.x_ohm[..., 1])
        + apart(np.abs(1 + offered.k0), np.abs(1 + needed.k0))
        + _RESISTIVE_WEIGHT * resistive
        + _TIME_STEP_WEIGHT * np.abs(offered.t_s[..., 1] - needed.t_s[..., 1]) / options.grading_step_s
    )


def choose(settings: Settings, active: Ints, advised_before: Ints) -> Choice:
    """A chosen group is safe against the neighbours' active groups, and against those that are chosen for them.

    Where two choices conflict, a relay that need not move stays; otherwise the one that overlaps chooses again.
    """
    stored, overlaps, relays = settings.stored, settings.overlaps, np.arange(len(active))
    safe = settings.passes_own_checks & selective(overlaps, stored, active[overlaps.neighbour], len(active))
    held = stored.holds(relays, active)
    column = (active - 1) * held
    active_is_safe = held & safe.take(relays * stored.width + column)
    changes = settings.changes
    as_normal = (changes.band == 1) & (np.abs(changes.earth_reach_pct) < settings.options.band_2_pct)
    content = as_normal & active_is_safe & (active == NORMAL_GROUP)
    rows = np.flatnonzero(settings.ok & stored.known & ~content)
    cost = _cost(settings, rows, as_normal[rows], active[rows], advised_before[rows])

    group = active.copy()
    while True:
        group[rows] = np.where(safe[rows].any(axis=1), np.where(safe[rows], cost, np.inf).argmin(axis=1) + 1, NO_GROUP)
        moves = (group != active) & (group != NO_GROUP)
        facing = overlaps.take(np.flatnonzero((overlaps.neighbour >= 0) & moves[overlaps.neighbour]))
        unselective, place = facing.unselective(stored, group[facing.neighbour]), np.arange(len(facing))
        chosen = group[facing.relay]
        hurt = unselective[place, stored.column(facing.relay, chosen)] & (chosen != NO_GROUP)
        if not hurt.any():
            break
        optional = hurt & active_is_safe[facing.neighbour] & safe[facing.neighbour, column[facing.neighbour]]
        if optional.any():
            safe[facing.neighbour[optional], group[facing.neighbour[optional]] - 1] = False
            continue
        safe[facing.relay[hurt], chosen[hurt] - 1] = False
        if len(added := np.setdiff1d(facing.relay[hurt], rows)):
            rows = np.append(rows, added)
            cost = np.vstack([cost, _cost(settings, added, as_normal[added], active[added], advised_before[added])])

    first = unselective[place, column[facing.relay]] & moves[facing.relay]
    waiting, awaited = facing.neighbour[first], facing.relay[first]
    depth = np.zeros(len(active), dtype=np.intp)
    for _ in range(stored.width):
        np.maximum.at(depth, waiting, depth[awaited] + 1)
    return Choice(group, active_is_safe, depth, waiting, awaited)


def _cost(settings: Settings, rows: Ints, as_normal: Bools, active: Ints, advised_before: Ints) -> Floats:
    """[row, group - 1]. The normal group wins wherever the need is as in the normal topology."""
    stored, options = settings.stored, settings.options
    numbers = np.arange(1, stored.width + 1)
    offered = stored.zones.take(rows[:, None] * stored.width + numbers - 1)
    cost = distance(offered, settings.zones.take(rows[:, None]), options)
    cost -= options.hysteresis_pct / 100 * ((numbers == active[:, None]) | (numbers == advised_before[:, None]))
    cost[as_normal, NORMAL_GROUP - 1] = -np.inf
    return cost
