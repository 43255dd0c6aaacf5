"""Whether stored groups are safe in a topology. `pairs` has the checks of a scheme.

    zone1_overreach     zone 1 stays short of the far bus, for faults between phases and to earth
    zone2_cover         zone 2 reaches past it, for both
    load                heavy load stays outside every phase zone
    zone2_selectivity   zone 2 stays short of the end of each neighbour's zone 1, or is slower than its zone 2

Each compares a reach with a limit that already holds the check margin. The margin in per cent is how far the reach is
on the safe side of that limit, so a negative one fails. Groups of three quadrilaterals are checked as whole arrays;
those of other shapes element by element, of which the worst counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.calculation import FaultQuantities
from zonewatch.protection.distance.characteristic import reactance_in_sight
from zonewatch.protection.distance.coordination_faults import CoordinationFaults
from zonewatch.protection.distance.elements import QUADRILATERAL
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.pairs import (
    BLOCKING_COVER,
    SCHEME_CHECKS,
    GroupPairs,
    SchemeChecks,
)
from zonewatch.protection.distance.resistive import load_ohm, load_room_ohm
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import least, members, picked

OWN_CHECKS = ("zone1_overreach", "zone2_cover", "load")
SELECTIVITY = "zone2_selectivity"
_SAFE_SIDE = np.array([1.0, -1.0, 1.0])
_SAME_TIME_S = 1e-6


@dataclass(frozen=True, eq=False)
class OwnChecks:
    """The checks that need no neighbour, as [case, group - 1, check]."""

    reach_ohm: Floats
    limit_ohm: Floats

    @property
    def margin_pct(self) -> Floats:
        return np.asarray(margin_pct(self.reach_ohm, self.limit_ohm) * _SAFE_SIDE)

    @property
    def passed(self) -> Bools:
        """[case, group - 1]. A group that is not stored does not pass."""
        passed = (self.limit_ohm - self.reach_ohm) * _SAFE_SIDE >= 0
        return np.asarray(passed[..., 0] & passed[..., 1] & passed[..., 2])


@dataclass(frozen=True, eq=False)
class Overlaps(GroupPairs):
    """The coordination faults that the zone 2 of some group reaches, and is not slow enough for."""

    case: Ints
    """The relay's row, or its place among the cases of a sweep."""
    end: Ints
    reach_ohm: Floats
    limit_ohm: Floats
    passes_next_line: Bools
    """These three are [row, group - 1]. A zone that sees the next line's far bus is not helped by its scheme."""

    def with_schemes(self, cleared_at_once: Bools) -> Overlaps:
        """An overlap does no harm while a scheme clears the whole next line at once, given as [relay, group - 1]."""
        at_once = cleared_at_once[self.neighbour] & (self.neighbour >= 0)[:, None]
        return replace(self, fails=self.fails & (self.passes_next_line[:, :, None] | ~at_once[:, None, :]))


@dataclass(frozen=True)
class ZoneCheck:
    """One check of one group."""

    check: str
    margin_pct: float
    reach_ohm: float
    limit_ohm: float
    element: str | None = None
    neighbour: str | None = None
    neighbour_t2_s: float | None = None

    @property
    def against(self) -> str | None:
        return self.element or self.neighbour


def margin_pct(reach_ohm: Floats, limit_ohm: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(limit_ohm == np.inf, 100.0, 100 * (limit_ohm - reach_ohm) / np.abs(limit_ohm))


def own_checks(layout: RelayLayout, stored: StoredGroups, relays: Ints, quantities: FaultQuantities) -> OwnChecks:
    """`quantities` has one row for each of `relays`."""
    options, x, rpp = stored.options, stored.x_ohm.take(relays, axis=0), stored.rpp_ohm.take(relays, axis=0)
    nearest, furthest = (each.imag for each in quantities.far_ohm(stored.k0[relays]))
    # Zones contain each other, so load meets the outermost first.
    outer_x, outer_rpp = np.fmax(x[..., 1], x[..., 2]), np.fmax(rpp[..., 1], rpp[..., 2])
    limits = (
        np.minimum(nearest[..., 0], nearest[..., 1]) / options.check_margin,
        np.maximum(furthest[..., 0], furthest[..., 1]) * options.check_margin,
        load_room_ohm(layout, relays, outer_x, options),
    )
    checks = OwnChecks(np.stack([x[..., 0], x[..., 1], outer_rpp], axis=-1), np.stack(limits, axis=-1))
    if len(stored.elements):
        case, column = np.nonzero(stored.is_shaped.reshape(stored.has.shape)[relays])
        shaped = _shaped_own_checks(stored, relays[case] * stored.width + column, quantities.take(case))
        checks.reach_ohm[case, column], checks.limit_ohm[case, column] = shaped
    return checks


def _shaped_own_checks(stored: StoredGroups, setting: Ints, quantities: FaultQuantities) -> Floats:
    """[reach or limit, setting, check]. Of one loop's elements the best has to cover the line."""
    elements, options, count = stored.elements, stored.options, len(setting)
    place, rows = members(elements.owner, setting)
    wanted = np.isin(elements.role[rows], (1, 2))
    place, rows = place[wanted], rows[wanted]
    loop, x_ohm = elements.earth[rows].astype(np.intp), elements.x_ohm[rows]
    nearest, furthest = (
        elements.reactance_through(rows, each[np.arange(len(rows)), 0, loop])
        for each in quantities.take(place).far_ohm(elements.k0[rows, None])
    )
    _, longest = least(np.where(elements.role[rows] == 1, -x_ohm / nearest, np.inf), place, count)
    covered, best = least(-x_ohm / furthest, 2 * place + loop, 2 * count)
    shortest = best.reshape(-1, 2)[
        np.arange(count), np.where(best >= 0, -covered, np.inf).reshape(-1, 2).argmin(axis=1)
    ]
    relay = setting // stored.width
    line_ohm = np.where(shortest >= 0, picked(furthest, shortest, 0.0), stored.layout.line_ohm[relay].imag)
    reaches = picked(x_ohm, longest, 0.0), picked(x_ohm, shortest, 0.0), stored.load_reach_ohm[setting]
    limits = (
        picked(nearest, longest, np.inf) / options.check_margin,
        line_ohm * options.check_margin,
        load_ohm(stored.layout, relay, options),
    )
    return np.array([np.column_stack(reaches), np.column_stack(limits)])


def selective_reach_ohm(
    layout: RelayLayout, faults: CoordinationFaults, k0: Complexes, options: ProtectionOptions
) -> Floats:
    """The longest zone 2 that stays clear of each coordination fault, for each compensation: both are [row, choice]."""
    return _clear_of(layout, faults, faults.seen_ohm(k0), options)


def _clear_of(layout: RelayLayout, faults: CoordinationFaults, seen_ohm: Floats, options: ProtectionOptions) -> Floats:
    xl = faults.line_ohm[:, None].imag
    behind_transformer = xl + options.transformer_limit * (seen_ohm - xl)
    return np.where(layout.is_line[faults.end, None], seen_ohm / options.check_margin, behind_transformer)


def overlaps_of(layout: RelayLayout, stored: StoredGroups, faults: CoordinationFaults, case: Ints) -> Overlaps:
    """What has no distance relay, a transformer for one, is taken to be cleared in the time of a plain zone 2."""
    options, relay = stored.options, faults.relay
    reach_ohm, limit_ohm = stored.x_ohm[relay, :, 1], selective_reach_ohm(layout, faults, stored.k0[relay], options)
    reached = np.repeat((reach_ohm > limit_ohm)[..., None], 2, axis=2)
    passes = np.zeros(reach_ohm.shape, dtype=bool)
    if len(stored.elements):
        by_element = stored.is_shaped.reshape(stored.has.shape)[relay]
        row, column = np.nonzero(by_element | (reached[..., 0] & (len(layout.grid.relay_schemes) > 0)))
        at = row, column
        reach_ohm[at], limit_ohm[at], reached[at], passes[at] = _by_element(stored, faults.take(row), column + 1)
    reached &= stored.has[relay, :, None]
    rows = np.flatnonzero(reached.any(axis=(1, 2)))
    relay, neighbour = relay[rows], faults.neighbour[rows]

    has_relay = (neighbour >= 0)[:, None]
    applies = ~has_relay | (stored.zone1_share[neighbour] == faults.m[rows, None])
    needed_s = np.where(has_relay[..., None], stored.t2_s[neighbour], options.t2_s) + options.grading_step_s
    too_fast = reached[rows, :, None] & (stored.t2_s[relay, :, None] < needed_s[:, None] - _SAME_TIME_S)
    fails = (too_fast[..., 0] | too_fast[..., 1]) & applies[:, None, :]
    figures = case[rows], faults.end[rows], reach_ohm[rows], limit_ohm[rows], passes[rows]
    return Overlaps(relay, neighbour, fails, *figures).take(fails.any(axis=(1, 2)))


def _by_element(stored: StoredGroups, faults: CoordinationFaults, groups: Ints) -> tuple[Floats, Floats, Bools, Bools]:
    """Per fault: the reach and limit of that group's worst zone 2, the loops that reach it, and any its far end."""
    elements = stored.elements_in(faults.relay, groups)
    elements = elements.take(elements.role == 2)
    count, owner, rows = len(faults), elements.owner, np.arange(len(elements))
    faults, loop = faults.take(owner), elements.earth.astype(np.intp)
    seen = faults.impedances(elements.k0[:, None])[rows, 0, loop]
    in_sight = reactance_in_sight(seen, faults.line_ohm[:, None], faults.widest_ohm[:, None])
    through = np.nan_to_num(elements.reactance_through(rows[:, None], seen), nan=np.inf, posinf=np.inf)
    through = np.where((elements.shape == QUADRILATERAL)[:, None], in_sight, through)
    limit_ohm = _clear_of(stored.layout, faults, through, stored.options)
    reaches = elements.x_ohm[:, None] > limit_ohm
    reached = np.bincount(2 * owner + loop, reaches.any(axis=1), 2 * count).reshape(-1, 2) > 0
    passes = np.bincount(owner, reaches[:, 1] & (seen[:, 0] != seen[:, 1]), count) > 0
    _, worst = least(-elements.x_ohm / limit_ohm.min(axis=1), owner, count)
    return picked(elements.x_ohm, worst, 0.0), picked(limit_ohm.min(axis=1), worst, np.inf), reached, passes


def check_results(
    stored: StoredGroups,
    quantities: FaultQuantities,
    overlaps: Overlaps,
    in_schemes: SchemeChecks,
    row: int,
    group: int,
    groups: Ints,
) -> list[ZoneCheck]:
    """For one relay and group, worst first: its own checks, and those that it fails against other relays' groups."""
    layout, column = stored.layout, group - 1
    own, overlaps = own_checks(layout, stored, np.array([row]), quantities), overlaps.take(overlaps.relay == row)
    numbers = (values[0, column].tolist() for values in (own.margin_pct, own.reach_ohm, own.limit_ohm))
    found = [ZoneCheck(*finding) for finding in zip(OWN_CHECKS, *numbers, strict=True)]
    overlaps = overlaps.take(overlaps.against(stored, groups[overlaps.neighbour])[:, column])
    reach_ohm, limit_ohm, neighbours = overlaps.reach_ohm[:, column], overlaps.limit_ohm[:, column], overlaps.neighbour
    t2_s = stored.t2_s[neighbours, stored.column(neighbours, groups[neighbours])].max(axis=1)
    t2_s = np.where(neighbours >= 0, t2_s, stored.options.t2_s)
    figures = zip(margin_pct(reach_ohm, limit_ohm).tolist(), reach_ohm.tolist(), limit_ohm.tolist(), strict=True)
    for each, end, neighbour, time_s in zip(figures, overlaps.end, neighbours, t2_s.tolist(), strict=True):
        name = layout.grid.relays.id[neighbour] if neighbour >= 0 else None
        found.append(ZoneCheck(SELECTIVITY, *each, layout.name(end), name, time_s))
    found += _failed_in_scheme(stored, in_schemes, row, column, groups)
    return sorted(found, key=lambda finding: finding.margin_pct)


def _failed_in_scheme(
    stored: StoredGroups, checks: SchemeChecks, row: int, column: int, groups: Ints
) -> Iterator[ZoneCheck]:
    """A blocking zone that is outrun counts against both ends."""
    if stored.layout.grid.relay_scheme[row] < 0:
        return
    for name, side in ((None, checks), ("blocking_zone", checks.take(checks.check == BLOCKING_COVER).turned())):
        for place in np.flatnonzero(side.relay == row).tolist():
            neighbour = side.neighbour[[place]]
            if side.fails[at := (place, column, int(stored.column(neighbour, groups[neighbour])[0]))]:
                reach_ohm, limit_ohm = float(side.reach_ohm[at]), float(side.limit_ohm[at])
                figures = 100 * (reach_ohm / limit_ohm - 1), reach_ohm, limit_ohm
                other = stored.layout.grid.relays.id[neighbour[0]]
                yield ZoneCheck(name or SCHEME_CHECKS[side.check[place]], *figures, neighbour=other)
