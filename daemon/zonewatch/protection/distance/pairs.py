"""Checks that depend on two relays' groups, and those of a scheme, whose ends are judged as a pair.

blocking_cover      a reverse zone sees all that the far end's overreaching zone sees beyond the line
blocking_channel    a relay does not trip by a blocking scheme whose channel is lost
putt_overlap        the zones 1 of a PUTT scheme's two ends overlap
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.distance.shaping import needs_reverse_zone, overreaches, scheme_pairs
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.rows import ArrayRows

SCHEME_CHECKS = ("blocking_cover", "blocking_channel", "putt_overlap")
BLOCKING_COVER, BLOCKING_CHANNEL, PUTT_OVERLAP = range(3)
_PUTT_OVERLAP = 0.1
"""The least share of the line that both zones 1 see."""


@dataclass(frozen=True, eq=False)
class GroupPairs(ArrayRows):
    """Which groups of a relay fail against which groups of another."""

    relay: Ints
    neighbour: Ints
    """-1 for protection that is not in the tables, which counts as being in group 1."""
    fails: Bools
    """[row, group - 1, the neighbour's group - 1]"""

    def against(self, stored: StoredGroups, neighbour_groups: Ints) -> Bools:
        """[row, group - 1], given the group of each row's neighbour."""
        column = stored.column(self.neighbour, neighbour_groups) * (self.neighbour >= 0)
        return np.asarray(self.fails[np.arange(len(self)), :, column])

    def passed(self, stored: StoredGroups, neighbour_groups: Ints, case: Ints, cases: int) -> Bools:
        """[case, group - 1]: whether all rows of each case pass."""
        result = np.ones((cases, stored.width), dtype=bool)
        row, column = np.nonzero(self.against(stored, neighbour_groups))
        result[case[row], column] = False
        return result

    def bare(self) -> GroupPairs:
        return GroupPairs(self.relay, self.neighbour, self.fails)


@dataclass(frozen=True, eq=False)
class SchemeChecks(GroupPairs):
    """For `blocking_cover` the relay is the end that trips, and the neighbour the one that has to block it."""

    check: Ints
    reach_ohm: Floats
    limit_ohm: Floats
    """Shaped as `fails`. The reach must be at least the limit."""

    def turned(self) -> SchemeChecks:
        """As the neighbours see them."""
        reach_ohm, limit_ohm = self.reach_ohm.swapaxes(1, 2), self.limit_ohm.swapaxes(1, 2)
        return SchemeChecks(self.neighbour, self.relay, self.fails.swapaxes(1, 2), self.check, reach_ohm, limit_ohm)


def scheme_checks(stored: StoredGroups, closed: Bools, has_source: Bools) -> SchemeChecks:
    """Those that apply with the channels and line ends in these states. An end with no source trips for nothing."""
    grid, every = stored.layout.grid, _every_check(stored)
    scheme = grid.relay_scheme[every.relay]
    up, live = closed[grid.breakers.channels][scheme], closed[grid.relay_breaker]
    applies = np.where(every.check == BLOCKING_CHANNEL, ~up & ~grid.relay_schemes.off_when_lost[scheme], up)
    return every.take(applies & has_source[every.relay] & live[every.relay] & live[every.neighbour])


def cleared_at_once(
    stored: StoredGroups, closed: Bools, has_source: Bools, passes_own_checks: Bools, groups: Ints
) -> Bools:
    """[relay, group - 1]: a scheme trips its end at once for any bolted fault on its line, with the others in `groups`.

    Its zone must cover the line; on a tapped line only the group's own checks show that it does so despite infeed.
    A permissive scheme needs every other end to send, and so to have a source unless weak ends echo. PUTT needs two
    zones 1 that meet. With three ends, outfeed may defeat a blocking scheme, and infeed may hide a fault from PUTT.
    """
    grid, relays = stored.layout.grid, np.arange(len(groups))
    schemes, scheme, column = grid.relay_schemes, grid.relay_scheme, stored.column(relays, groups)
    covers = (_overreach_ohm(stored) > stored.layout.longest_ohm.imag[:, None, None]).all(axis=2)
    covers &= passes_own_checks | ~stored.layout.on_tapped_line[:, None]
    echoes = np.append((schemes.kind == "pott") & (schemes.echo == "weak"), False)[scheme]
    sends = (stored.teleprotection[relays, column] != "off") & (echoes | (has_source & covers[relays, column]))
    a, b = scheme_pairs(grid)
    others, silent = np.bincount(a, minlength=len(relays)), np.bincount(a, ~sends[b], len(relays))
    kind = np.append(schemes.kind, "")[scheme]
    signalled = np.where(kind == "blocking", others == 1, silent == 0)
    far_share = np.bincount(a, stored.zone1_share[b, column[b]], len(relays))
    zones1_meet = (others == 1)[:, None] & (stored.zone1_share + far_share[:, None] >= 1)
    by_zone = signalled[:, None] & covers & (stored.teleprotection == "on")
    by_zone &= zones1_meet | (kind != "putt")[:, None]
    up = np.append(closed[grid.breakers.channels], False)[scheme]
    by_own = up[:, None] & (by_zone | (kind == "differential")[:, None])
    return np.asarray(by_own | np.append(by_own[relays, column], False)[grid.relay_twin, None])


@lru_cache(maxsize=2)
def _overreach_ohm(stored: StoredGroups) -> Floats:
    """[relay, group - 1, phase or earth]: the reach of the zone that its scheme trips by."""
    return stored.reach_by_loop_ohm(
        overreaches(stored.layout.grid, stored.elements, stored.elements.owner // stored.width)
    )


@lru_cache(maxsize=2)
def _every_check(stored: StoredGroups) -> SchemeChecks:
    grid, options = stored.layout.grid, stored.options
    a, b = scheme_pairs(grid)
    kind = grid.relay_schemes.kind[grid.relay_scheme[a]]
    elements, line_ohm = stored.elements, stored.layout.line_ohm.imag[a, None, None]
    overreach_ohm = _overreach_ohm(stored)[a]
    trips, sends = (stored.teleprotection[a] == "on")[:, :, None], (stored.teleprotection[b] != "off")[:, None, :]

    beyond_ohm = options.check_margin * (overreach_ohm - line_ohm).clip(min=0)[:, :, None]
    reverse_ohm = stored.reach_by_loop_ohm(elements.reverse)[b, None] * sends[..., None]
    beyond_ohm, reverse_ohm = np.broadcast_arrays(beyond_ohm, reverse_ohm)
    worst = (reverse_ohm - beyond_ohm).argmin(axis=-1)[..., None]
    reverse_ohm, beyond_ohm = (np.take_along_axis(each, worst, -1)[..., 0] for each in (reverse_ohm, beyond_ohm))
    matters = trips & (sends | (kind == "blocking")[:, None, None])

    both_ohm = (stored.zone1_share[a, :, None] + stored.zone1_share[b, None, :]) * line_ohm
    two_ends = np.bincount(a, minlength=len(grid.relays))[a] == 1
    checks: tuple[tuple[Bools, Bools, Floats, Floats], ...] = (
        (needs_reverse_zone(grid)[a], matters, reverse_ohm, beyond_ohm),
        (kind == "blocking", trips, 0 * line_ohm, beyond_ohm.max(axis=2, keepdims=True)),
        ((kind == "putt") & two_ends, trips & sends, both_ohm, (1 + _PUTT_OVERLAP) * line_ohm),
    )
    parts = []
    for check, (rows, applies, reach_ohm, limit_ohm) in enumerate(checks):
        applies, reach_ohm, limit_ohm, _ = np.broadcast_arrays(applies, reach_ohm, limit_ohm, both_ohm)
        fails = applies & (reach_ohm < limit_ohm)
        parts.append(SchemeChecks(a, b, fails, np.full(len(a), check), reach_ohm, limit_ohm).take(rows))
    return SchemeChecks.joined(parts)
