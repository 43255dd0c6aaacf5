"""Every stored group of every distance relay against PRC-023 and PRC-026. A setting is one relay in one group."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.inputs.jsontext import records
from zonewatch.protection.compliance.equivalents import LineEquivalents, line_equivalents
from zonewatch.protection.compliance.loadability import CRITERIA, WAYS, loadability
from zonewatch.protection.compliance.swings import SwingRegions, is_fast, room_to_grow
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.rows import least, picked

Record = dict[str, Any]
VERDICTS = FAIL, UNKNOWN, PASS, NOT_APPLICABLE = "fail", "unknown", "pass", "not_applicable"
_Rule = tuple[Bools, str, str | Texts]
"""Where it holds, with its verdict and its reason."""


@dataclass(frozen=True, eq=False)
class _Settings:
    lines: LineEquivalents
    elements: Elements
    by_scheme: Bools
    """Per element: teleprotection lets it trip at once."""
    unjudged: list[_Rule]

    def owns(self, chosen: Bools) -> Bools:
        return np.bincount(self.elements.owner[chosen], minlength=len(self.lines)) > 0


def compliance_records(found: DistanceSettings) -> list[Record]:
    """One for each setting, relay by relay. A relay whose groups are unknown has one, of its calculated settings."""
    grid, stored = found.grid, found.stored
    relay, column = np.nonzero(stored.has | (~stored.known[:, None] & (np.arange(stored.width) == 0)))
    elements = stored.elements_in(relay, column + 1)
    lines = line_equivalents(found.layout, found.network).take(relay)
    unjudged: list[_Rule] = [
        (~grid.lines.has_breaker[grid.relay_breaker[relay]] | np.isnan(lines.kv), UNKNOWN, lines.lacks),
        (np.bincount(elements.owner, minlength=len(relay)) == 0, UNKNOWN, "no settings are stored or calculated"),
    ]
    overreaching = _overreaching_zone(found, relay, column)[elements.owner]
    settings = _Settings(lines, elements, ~elements.reverse & (elements.zone == overreaching), unjudged)
    return records(
        id=grid.relays.id[relay],
        group=np.where(stored.known[relay], column + 1, None),  # type: ignore[call-overload]
        settings=np.where(stored.known[relay], "stored", "calculated"),
        kv=lines.kv,
        prc_023=_loadability_records(settings),
        prc_026=_swing_records(settings, grid.frequency_hz),
    )


def _overreaching_zone(found: DistanceSettings, relay: Ints, column: Ints) -> Ints:
    """Per setting, the zone that trips by teleprotection, or 0. The channel's state does not matter."""
    schemes = found.grid.relay_schemes
    zone = picked(np.where(schemes.kind == "differential", 0, schemes.forward_zone), found.grid.relay_scheme[relay], 0)
    return np.where(found.stored.teleprotection[relay, column] == "on", zone, 0)


def _loadability_records(settings: _Settings) -> list[Record]:
    lines, elements = settings.lines, settings.elements
    trips = ~elements.earth & (np.isfinite(elements.t_s) | settings.by_scheme)
    load = loadability(lines, elements, trips)
    margin_pct, passed = load.margin_pct, load.passed
    verdict, reason = _first_that_holds(
        [
            *settings.unjudged,
            (~settings.owns(trips), NOT_APPLICABLE, "no phase zone trips"),
            (np.asarray(passed.any(axis=1)), PASS, ""),
            (np.isnan(lines.rating_mva), UNKNOWN, "the line has no rating"),
            (lines.lacks != "", FAIL, "not every criterion could be tried: " + lines.lacks),
        ]
    )
    tried = np.isfinite(load.required_a) & ~np.any([holds for holds, _, _ in settings.unjudged], axis=0)[:, None]
    row, column = np.nonzero(tried & (verdict != NOT_APPLICABLE)[:, None])
    criteria = records(
        criterion=np.array(CRITERIA)[column],
        passed=passed[row, column],
        margin_pct=margin_pct[row, column],
        required_a=load.required_a[row, column],
        load_ohm=load.load_ohm[row, column],
        trips_at_a=load.trips_at_a[row, column],
        load=np.array(WAYS)[load.way[row, column]],
        zone=[zone or None for zone in load.zone[row, column].tolist()],
    )
    starts = np.searchsorted(row, np.arange(len(lines) + 1)).tolist()
    return records(verdict=verdict, reason=reason, criteria=[criteria[a:b] for a, b in pairwise(starts)])


def _swing_records(settings: _Settings, frequency_hz: float) -> list[Record]:
    lines, elements = settings.lines, settings.elements
    fast = ~elements.earth & (is_fast(elements.t_s, frequency_hz) | settings.by_scheme)
    radial = (lines.near_siemens == 0) | (lines.far_siemens == 0)
    with np.errstate(invalid="ignore"):
        near_ohm, far_ohm = 1 / np.where(radial, np.nan, [lines.near_siemens, lines.far_siemens])
    inductive = (near_ohm.imag > 0) & (far_ohm.imag > 0) & (lines.line_ohm.imag > 0)

    rows = np.flatnonzero(fast & inductive[elements.owner])
    owner = elements.owner[rows]
    regions = SwingRegions(near_ohm, near_ohm + lines.line_ohm + far_ohm)
    room, worst = least(room_to_grow(regions.take(owner), elements, rows), owner, len(lines))
    verdict, reason = _first_that_holds(
        [
            (radial, NOT_APPLICABLE, "the line is radial: one end has no source of its own"),
            *settings.unjudged,
            (~settings.owns(fast), NOT_APPLICABLE, "no phase zone is faster than 15 cycles"),
            (lines.lacks != "", UNKNOWN, lines.lacks),
            (~inductive, UNKNOWN, "the line or one of its sources has a negative reactance"),
            (room >= 1, PASS, ""),
        ]
    )
    return records(
        verdict=verdict,
        reason=reason,
        margin_pct=100 * (room - 1),
        zone=[zone or None for zone in picked(elements.zone[rows], worst, 0).tolist()],
        by_teleprotection=picked(settings.by_scheme[rows], worst, False),
        zs_ohm=near_ohm,
        zl_ohm=lines.line_ohm,
        zr_ohm=far_ohm,
    )


def _first_that_holds(rules: list[_Rule]) -> tuple[Texts, Texts]:
    """Verdicts and reasons. A setting for which no rule holds fails."""
    verdict, reason = np.full(len(rules[0][0]), FAIL, dtype=object), np.full(len(rules[0][0]), "", dtype=object)
    for holds, its_verdict, its_reason in reversed(rules):
        verdict[holds] = its_verdict
        reason = np.where(holds, its_reason, reason)
    return verdict, reason
