"""Whether stored groups are safe in a topology.

    zone1_overreach     zone 1 stays short of the far bus, for faults between phases and to earth
    zone2_cover         zone 2 reaches past it, for both
    load                heavy load stays outside every phase zone
    zone2_selectivity   zone 2 stays short of the end of each neighbour's zone 1, or is slower than its zone 2

Each compares a reach with a limit that already holds the check margin. The margin in per cent is how far the reach is
on the safe side of that limit, so a negative one fails.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.calculation import FaultQuantities
from zonewatch.protection.distance.coordination_faults import CoordinationFaults
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.resistive import load_room_ohm
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import ArrayRows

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
class Overlaps(ArrayRows):
    """The coordination faults that the zone 2 of some group reaches. There, only time keeps it selective."""

    case: Ints
    """The relay's row, or its place among the cases of a sweep."""
    relay: Ints
    end: Ints
    neighbour: Ints
    m: Floats
    limit_ohm: Floats
    reached: Bools
    """[row, group - 1]"""

    def unselective(self, stored: StoredGroups, neighbour_groups: Ints) -> Bools:
        """[row, group - 1], given the group of each row's neighbour.

        What has no distance relay, a transformer for one, is taken to be cleared in the time of a plain zone 2.
        """
        place = self._place(stored, neighbour_groups)
        applies = (self.neighbour < 0) | (stored.zone1_share.take(place) == self.m)
        neighbour_s = np.where(self.neighbour >= 0, stored.t2_s.take(place), stored.options.t2_s)
        return self._too_fast(stored, np.where(applies, neighbour_s, -np.inf))

    def at_risk(self, stored: StoredGroups) -> Overlaps:
        """These overlaps, less those that time keeps selective whatever group the neighbour is in."""
        slowest_s = np.append(stored.slowest_t2_s, stored.options.t2_s)[self.neighbour]
        return self.take(np.flatnonzero(self._too_fast(stored, slowest_s).any(axis=1)))

    def _place(self, stored: StoredGroups, neighbour_groups: Ints) -> Ints:
        return self.neighbour * stored.width + stored.column(self.neighbour, neighbour_groups)

    def _too_fast(self, stored: StoredGroups, neighbour_s: Floats) -> Bools:
        needed_s = neighbour_s + stored.options.grading_step_s - _SAME_TIME_S
        return np.asarray(self.reached & (stored.t2_s.take(self.relay, axis=0) < needed_s[:, None]))

    def neighbour_t2_s(self, stored: StoredGroups, neighbour_groups: Ints) -> Floats:
        t2_s = stored.t2_s.take(self._place(stored, neighbour_groups))
        return np.where(self.neighbour >= 0, t2_s, stored.options.t2_s)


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
        return self.element


def margin_pct(reach_ohm: Floats, limit_ohm: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(limit_ohm == np.inf, 100.0, 100 * (limit_ohm - reach_ohm) / np.abs(limit_ohm))


def own_checks(layout: RelayLayout, stored: StoredGroups, relays: Ints, quantities: FaultQuantities) -> OwnChecks:
    """`quantities` has one row for each of `relays`."""
    options, x, rpp = stored.options, stored.x_ohm.take(relays, axis=0), stored.rpp_ohm.take(relays, axis=0)
    line = layout.line_ohm[relays, None]
    earth = quantities.earth_reactance_ohm(stored.k0[relays], line)
    # Zones contain each other, so load meets the outermost first.
    outer_x, outer_rpp = np.fmax(x[..., 1], x[..., 2]), np.fmax(rpp[..., 1], rpp[..., 2])
    limits = (
        np.minimum(line.imag, earth) / options.check_margin,
        np.maximum(line.imag, earth) * options.check_margin,
        load_room_ohm(layout, relays, outer_x, options),
    )
    return OwnChecks(np.stack([x[..., 0], x[..., 1], outer_rpp], axis=-1), np.stack(limits, axis=-1))


def selective_reach_ohm(
    layout: RelayLayout, faults: CoordinationFaults, k0: Complexes, options: ProtectionOptions
) -> Floats:
    """The longest zone 2 that stays clear of each coordination fault, for each compensation: both are [row, choice]."""
    seen, xl = faults.seen_ohm(k0), faults.line_ohm[:, None].imag
    behind_transformer = xl + options.transformer_limit * (seen - xl)
    return np.where(layout.is_line[faults.end, None], seen / options.check_margin, behind_transformer)


def overlaps_of(
    layout: RelayLayout, stored: StoredGroups, faults: CoordinationFaults, case: Ints, slack: float = 0.0
) -> Overlaps:
    relay = faults.relay
    limit = selective_reach_ohm(layout, faults, stored.k0[relay], stored.options) * (1 - slack)
    reached = (stored.x_ohm[relay, :, 1] > limit) & stored.has[relay]
    overlaps = Overlaps(case, relay, faults.end, faults.neighbour, faults.m, limit, reached)
    return overlaps.take(np.flatnonzero(reached.any(axis=1)))


def selective(overlaps: Overlaps, stored: StoredGroups, neighbour_groups: Ints, cases: int) -> Bools:
    """[case, group - 1]: whether zone 2 is selective against the neighbours in these groups."""
    result = np.ones((cases, stored.width), dtype=bool)
    row, column = np.divmod(np.flatnonzero(overlaps.unselective(stored, neighbour_groups)), stored.width)
    result[overlaps.case[row], column] = False
    return result


def check_results(
    stored: StoredGroups,
    quantities: FaultQuantities,
    overlaps: Overlaps,
    closed: Bools,
    row: int,
    group: int,
    groups: Ints,
) -> list[ZoneCheck]:
    """For one relay and group, worst first: its own checks, and each next element against which it is unselective."""
    layout, overlaps = stored.layout, overlaps.take(np.flatnonzero(overlaps.relay == row))
    own, neighbour_groups = own_checks(layout, stored, np.array([row]), quantities), groups[overlaps.neighbour]
    column = group - 1
    numbers = (values[0, column].tolist() for values in (own.margin_pct, own.reach_ohm, own.limit_ohm))
    found = [ZoneCheck(*finding) for finding in zip(OWN_CHECKS, *numbers, strict=True)]
    reach_ohm, limit_ohm = stored.x_ohm[overlaps.relay, column, 1], overlaps.limit_ohm[:, column]
    margin, t2_s = margin_pct(reach_ohm, limit_ohm), overlaps.neighbour_t2_s(stored, neighbour_groups)
    for row in np.flatnonzero(overlaps.unselective(stored, neighbour_groups)[:, column]).tolist():
        neighbour = layout.grid.relays.id[overlaps.neighbour[row]] if overlaps.neighbour[row] >= 0 else None
        figures = float(margin[row]), float(reach_ohm[row]), float(limit_ohm[row])
        found.append(ZoneCheck(SELECTIVITY, *figures, layout.name(overlaps.end[row]), neighbour, float(t2_s[row])))
    return sorted(found, key=lambda finding: finding.margin_pct)
