"""Choosing groups that grade with each other, and the order in which to reach them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.overcurrent.checks import OvercurrentChecks, in_every_pair

_MAX_ROUNDS = 64


@dataclass(frozen=True, eq=False)
class OvercurrentChoice:
    column: Ints
    """The active one where there is no adequate group, or nothing to advise."""
    adequate: Bools
    depth: Ints
    waiting: Ints
    awaited: Ints
    """Pairs of relays that would not grade if the waiting one switched first. The awaited one has the lesser depth."""


def choose(checks: OvercurrentChecks, active: Ints, cost: Floats) -> OvercurrentChoice:
    """Each relay takes its cheapest candidate that grades with what its primaries take, until nothing moves.

    Should that go round in a mesh, a group that has once failed to grade stays out, which ends it.
    """
    candidates, column, rounds = _candidates(checks, active, cost < np.inf), active, 0
    while True:
        safe = candidates & checks.safe(column)
        if (rounds := rounds + 1) > _MAX_ROUNDS:
            candidates = safe
        usable = candidates if rounds == 1 else safe
        chosen = np.where(usable.any(axis=1), np.where(usable, cost, np.inf).argmin(axis=1), active)
        if rounds > 1 and np.array_equal(chosen, column):
            return OvercurrentChoice(column, np.asarray(safe.any(axis=1)), *_order(checks, active, column))
        column = chosen


def _candidates(checks: OvercurrentChecks, active: Ints, allowed: Bools) -> Bools:
    """The allowed groups that pass their own checks, and that some choice of the neighbours' would grade with.

    Backups are thinned out first. A primary then gives up the groups that its backups cannot wait out, bar its last.
    """
    pairs, grades, count = checks.duties.pairs, checks.grades, len(active)
    stays, candidates = np.arange(grades.shape[1]) == active[:, None], checks.passes_own & allowed
    unknown = active[pairs.backup] == checks.stored.stand_in
    while True:
        has_some = np.asarray(candidates.any(axis=1))
        offered = np.where(has_some[:, None], candidates, stays)
        possible = np.asarray((grades & offered[pairs.primary, None, :]).any(axis=2))
        kept = candidates & in_every_pair(possible, pairs.backup, count)
        if np.array_equal(kept, candidates):
            awaited = (grades & offered[pairs.backup, :, None]).any(axis=1)
            moot = (unknown & ~has_some[pairs.backup]) | ~(awaited & candidates[pairs.primary]).any(axis=1)
            kept = candidates & in_every_pair(awaited | moot[:, None], pairs.primary, count)
            kept = np.where(kept.any(axis=1, keepdims=True), kept, candidates)
        if np.array_equal(kept, candidates):
            return candidates
        candidates = kept


def _order(checks: OvercurrentChecks, active: Ints, chosen: Ints) -> tuple[Ints, Ints, Ints]:
    """A backup slows down before its primary does, and speeds up after it."""
    pairs, moves = checks.duties.pairs, chosen != active
    pair = np.flatnonzero(moves[pairs.backup] & moves[pairs.primary])
    backup, primary = pairs.backup[pair], pairs.primary[pair]
    backup_first_s = checks.margin_s[pair, chosen[backup], active[primary]]
    primary_first_s = checks.margin_s[pair, active[backup], chosen[primary]]
    either = checks.grades[pair, chosen[backup], active[primary]] & checks.grades[pair, active[backup], chosen[primary]]
    backup_first = backup_first_s >= primary_first_s
    waiting, awaited = np.where(backup_first, [primary, backup], [backup, primary])[:, ~either]
    depth = np.zeros(len(active), dtype=np.intp)
    for _ in range(min(len(waiting), _MAX_ROUNDS)):
        np.maximum.at(depth, waiting, depth[awaited] + 1)
    return depth, waiting, awaited
