"""Choosing among stored groups. A relay leaves a safe group only for a reason, and then takes the closest safe one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.advisory import NO_GROUP
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.pairs import BLOCKING_COVER, GroupPairs, SchemeChecks
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.judgement import RETURNS, STAYS, Judgement

_RESISTIVE_WEIGHT = 0.25
_TIME_STEP_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class DistanceChoice:
    """The group chosen for each relay. A row means nothing where the relay has no settings or no stored groups."""

    group: Ints
    """NO_GROUP where none is safe."""
    active_is_safe: Bools
    depth: Ints
    """A relay switches after those of lesser depth that would overlap it."""
    waiting: Ints
    awaited: Ints
    """Pairs of relays: the awaited one's active group is unselective against the waiting one's next group."""


def distance(offered: Floats, needed: Floats, options: ProtectionOptions) -> Floats:
    """A sum of relative differences between two arrays of `Zones.traits`.

    Zone 2's reactance and the earth-fault reach count in full, its two resistive reaches a quarter each, and a grading
    step in time as much as 10%. A setting that a group lacks counts for nothing.
    """
    x2, earth, rpp, rpe = (np.abs(a - b) / np.maximum(a, b) for a, b in zip(offered[:4], needed[:4], strict=True))
    steps = np.abs(offered[4] - needed[4]) / options.grading_step_s
    terms = x2, earth, _RESISTIVE_WEIGHT * rpp, _RESISTIVE_WEIGHT * rpe, _TIME_STEP_WEIGHT * steps
    return np.asarray(sum(np.fmax(term, 0.0) for term in terms))


def choose(settings: DistanceSettings, active: Ints, advised_before: Ints, judgement: Judgement) -> DistanceChoice:
    """A chosen group is safe against the neighbours' active groups, and against those that are chosen for them.

    Where two choices conflict, a relay that need not move stays; otherwise the one that overlaps chooses again.
    """
    stored, relays = settings.stored, np.arange(len(active))
    overlaps, blocks = _pairs(settings, active)
    safe = settings.passes_own_checks & overlaps.passed(stored, active[overlaps.neighbour], overlaps.relay, len(active))
    safe &= judgement.passes(safe.shape)
    _rule_out_outrunning(stored, blocks, safe, active)
    held = stored.holds(relays, active)
    column = (active - 1) * held
    active_is_safe = held & safe.take(relays * stored.width + column)
    changes = settings.changes
    as_normal = (changes.band == 1) & (np.abs(changes.earth_reach_pct) < settings.options.band_2_pct)
    content = active_is_safe & (active == NORMAL_GROUP) & (as_normal | (not judgement.closer))
    content[[row for row, _ in judgement.mends]] = False
    for row, refused in judgement.harms:
        safe[row, refused - 1] = False
    _rule_out_outrunning(stored, blocks, safe, active)
    rows = np.flatnonzero(settings.ok & stored.known & ~content)
    cost, group = np.empty(safe.shape), active.copy()
    costed = np.zeros(len(active), dtype=bool)
    while True:
        new = np.unique(rows[~costed[rows]])
        cost[new], costed[new] = _cost(settings, new, as_normal[new], active[new], advised_before[new]), True
        cost[new] += judgement.cost(new, active[new], stored.width)
        offers = np.where(safe.take(rows, axis=0), cost.take(rows, axis=0), np.inf)
        best = offers.argmin(axis=1)
        group[rows] = np.where(safe[rows, best], best + 1, NO_GROUP)
        moves = (group != active) & (group != NO_GROUP)
        facing = overlaps.take(np.flatnonzero((overlaps.neighbour >= 0) & moves[overlaps.neighbour]))
        unselective, place = facing.against(stored, group[facing.neighbour]), np.arange(len(facing))
        chosen = group[facing.relay]
        hurt = unselective[place, stored.column(facing.relay, chosen)] & (chosen != NO_GROUP)
        if not hurt.any():
            break
        optional = hurt & active_is_safe[facing.neighbour] & safe[facing.neighbour, column[facing.neighbour]]
        rows = facing.neighbour[optional] if optional.any() else facing.relay[hurt]
        safe[rows, group[rows] - 1] = False

    first = unselective[place, column[facing.relay]] & moves[facing.relay]
    waiting, awaited = facing.neighbour[first], facing.relay[first]
    depth, twins = np.zeros(len(active), dtype=np.intp), np.flatnonzero(settings.grid.relay_twin >= 0)
    for _ in range(stored.width):
        np.maximum.at(depth, waiting, depth[awaited] + 1)
        depth[twins] = np.maximum(depth[twins], depth[settings.grid.relay_twin[twins]])
    return DistanceChoice(group, active_is_safe, depth, waiting, awaited)


def _pairs(settings: DistanceSettings, active: Ints) -> tuple[GroupPairs, SchemeChecks]:
    """All checks against another relay's group; and among them the blocking zones that advice can lengthen.

    Such a zone has to follow the far end's zone 2, as a zone 2 follows its neighbour's. Any other has to be lived with.
    """
    stored, checks = settings.stored, settings.scheme_checks
    follows = (checks.check == BLOCKING_COVER) & (settings.ok & stored.known)[checks.neighbour]
    blocks, others = checks.take(follows).turned(), checks.take(~follows & stored.known[checks.relay])
    return GroupPairs.joined([each.bare() for each in (settings.standing_overlaps(active), blocks, others)]), blocks


def _rule_out_outrunning(stored: StoredGroups, blocks: SchemeChecks, safe: Bools, active: Ints) -> None:
    """A group is not safe if the far end can block it neither in its active group nor in one that it may go to."""
    possible = safe[blocks.relay]
    possible[np.arange(len(blocks)), stored.column(blocks.relay, active[blocks.relay])] = True
    row, column = np.nonzero(~(possible[:, :, None] & ~blocks.fails).any(axis=1))
    safe[blocks.neighbour[row], column] = False


def _cost(settings: DistanceSettings, rows: Ints, as_normal: Bools, active: Ints, advised_before: Ints) -> Floats:
    """[row, group - 1]. The normal group wins wherever the calculated settings are as normal."""
    stored, options = settings.stored, settings.options
    numbers = np.arange(1, stored.width + 1)
    cost = distance(stored.traits.take(rows, axis=1), settings.zones.take(rows).traits()[..., None], options)
    cost -= options.hysteresis_pct / 100 * ((numbers == active[:, None]) | (numbers == advised_before[:, None]))
    cost[as_normal, NORMAL_GROUP - 1] += np.where(active[as_normal] == NORMAL_GROUP, STAYS / 2, RETURNS)
    return cost
