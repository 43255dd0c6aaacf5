"""Proposing each relay's groups, so that as many topologies as possible have a safe one.

Every case offers its own need as a candidate. Group 1 is the normal topology's. Each further group is the candidate
that is safe in most of the cases that have no safe group yet, or, once all have one, that brings the groups closest to
the needs. Last, each zone 2 that overlaps a neighbour is made slower than the slowest group of that neighbour, so that
it stays selective whichever group the neighbour is in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP, Groups
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import (
    OWN_CHECKS,
    SELECTIVITY,
    overlaps_of,
    own_checks,
    selective,
    selective_reach_ohm,
)
from zonewatch.protection.distance.choice import distance
from zonewatch.protection.distance.design_cases import NORMAL, SLACK, CaseSweep, DesignCases
from zonewatch.protection.distance.grading import graded_delays
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stored_groups import StoredGroups, from_table, to_table
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.sweep import Outage

_UNCOVERED_COST = 1e6


@dataclass(frozen=True)
class UncoveredCase:
    """A relay and a topology for which no group is safe against every group of its neighbours."""

    relay: str
    outage: str | None
    check: str
    """What the group that is closest to the need fails."""


@dataclass(frozen=True, eq=False)
class Design:
    normal: DistanceSettings
    groups: Groups
    outages: int
    serves: list[list[str]]
    """Per row of `groups`, the outages for which it is the closest safe group."""
    uncovered: list[UncoveredCase]


def design_groups(
    grid: Grid,
    fault_options: FaultOptions,
    options: ProtectionOptions,
    outages: Sequence[Outage],
    runner: Runner = IN_PROCESS,
) -> Design:
    """Groups that the grid already has play no part."""
    sweep = CaseSweep(replace(grid, groups=Groups.of()), fault_options, options, outages)
    layout, normal = sweep.engine.layout, sweep.engine.normal
    cases = DesignCases.joined([sweep.normal_cases, *runner.map(CaseSweep.cases_of, sweep, sweep.pieces())])
    cases = cases.take(np.argsort(cases.relay, kind="stable"))
    candidates, slow = _candidates(layout, cases, normal, options)
    chosen, numbers = _choose_all(layout, cases, candidates, slow, options)
    groups = to_table(layout, cases.relay[chosen], numbers, candidates.take(chosen), options)
    groups = _graded(layout, cases, groups, normal)

    stored = StoredGroups.of(layout, groups, normal.zones, options)
    own = own_checks(layout, stored, cases.relay, cases.quantities)
    overlaps = overlaps_of(layout, stored, cases.faults, cases.fault_case)
    slowest = np.where(stored.has, stored.t2_s, 0).argmax(axis=1) + 1
    safe = own.passed & selective(overlaps, stored, slowest[overlaps.neighbour], len(cases.relay))
    best = _closest(stored, cases, safe)
    covered = safe.any(axis=1)

    names = [*(outage.id for outage in outages), None]
    serves: list[list[str]] = [[] for _ in range(len(groups))]
    row = np.searchsorted(groups.relay, cases.relay) + best
    for case in np.flatnonzero(covered & (cases.outage != NORMAL)).tolist():
        serves[row[case]].append(outages[cases.outage[case]].id)
    failed = own.margin_pct[np.arange(len(best)), best] < 0
    check = np.where(failed.any(axis=1), np.array(OWN_CHECKS)[failed.argmax(axis=1)], SELECTIVITY)
    uncovered = [
        UncoveredCase(grid.relays.id[cases.relay[case]], names[cases.outage[case]], str(check[case]))
        for case in np.flatnonzero(~covered).tolist()
    ]
    return Design(normal, groups, len(outages), serves, uncovered)


def _candidates(
    layout: RelayLayout, cases: DesignCases, normal: DistanceSettings, options: ProtectionOptions
) -> tuple[Zones, Bools]:
    """Each case's need, fitted to earth faults too and put on the relay's steps; and whether it is graded by time."""
    zones, k0 = cases.zones, _compensation(cases, options)[:, None]
    limit = selective_reach_ohm(layout, cases.faults, k0[cases.fault_case], options)[:, 0]
    limit *= np.where(
        layout.is_line[cases.faults.end], min(options.check_margin / options.grading_margin, 1 - SLACK), 1 - SLACK
    )
    cap = np.full(len(zones), np.inf)
    np.minimum.at(cap, cases.fault_case, limit)
    far_bus = np.maximum(cases.quantities.earth_reactance_ohm(k0, zones.line_ohm[:, None])[:, 0], zones.line_ohm.imag)
    floor = options.min_zone2_reach * far_bus
    slow = cases.quantities.graded_by_time | (floor > cap)
    x2 = np.maximum(np.minimum(zones.x_ohm[:, 1], cap), floor)
    x = np.column_stack([normal.zones.x_ohm[cases.relay, 0], x2, zones.x_ohm[:, 2]])
    t_s = zones.t_s.copy()
    t_s[:, 1] = np.round(options.t2_s + options.grading_step_s * slow, 9)
    rpp, rpe = (
        np.minimum(zones.rpp_ohm, options.max_rpp_over_x * x),
        np.minimum(zones.rpe_ohm, options.max_rpe_over_x * x),
    )
    fitted = Zones(x, rpp, rpe, t_s, k0[:, 0], zones.line_ohm)
    return from_table(layout, to_table(layout, cases.relay, np.ones_like(cases.relay), fitted, options)), slow


def _compensation(cases: DesignCases, options: ProtectionOptions) -> Complexes:
    """The need's k0, unless a coupling that it leaves out makes zone 1 overreach: then the one that measures truly."""
    zones, at_far_bus = cases.zones, cases.quantities
    seen = at_far_bus.earth_reactance_ohm(zones.k0[:, None], zones.line_ohm[:, None])[:, 0]
    rows = np.flatnonzero(zones.x_ohm[:, 0] * options.check_margin > seen)
    at_far_bus, k0 = at_far_bus.take(rows), zones.k0.copy()
    true = (
        at_far_bus.earth_voltage_ohm / zones.line_ohm[rows] - at_far_bus.earth_current
    ) / at_far_bus.residual_current
    k0[rows] = np.where(np.abs(true - k0[rows]) < np.abs(k0[rows]), true, k0[rows])
    return k0


def _choose_all(
    layout: RelayLayout, cases: DesignCases, candidates: Zones, slow: Bools, options: ProtectionOptions
) -> tuple[Ints, Ints]:
    """The cases whose candidates become groups, and their numbers. Cases are sorted by relay, the normal one first."""
    starts = [*np.flatnonzero(cases.outage == NORMAL).tolist(), len(cases.relay)]
    fault_starts = np.searchsorted(cases.fault_case, starts).tolist()
    offered, needed = candidates.traits(), cases.zones.traits()
    chosen, numbers = [], []
    for (start, stop), faults in zip(pairwise(starts), pairwise(fault_starts), strict=True):
        if stop == start + 1:
            chosen.append(start)
            numbers.append(NORMAL_GROUP)
            continue
        own = np.arange(start, stop)
        safe = _safe(layout, cases, own, slice(*faults), candidates.take(own), slow[own], options)
        cost = np.where(
            safe, distance(offered[:, None, start:stop], needed[:, start:stop, None], options), _UNCOVERED_COST
        )
        picked = _pick(cost, options)
        chosen += own[picked].tolist()
        numbers += range(1, len(picked) + 1)
    return np.array(chosen, dtype=np.intp), np.array(numbers, dtype=np.intp)


def _safe(
    layout: RelayLayout,
    cases: DesignCases,
    own: Ints,
    faults: slice,
    offered: Zones,
    slow: Bools,
    options: ProtectionOptions,
) -> Bools:
    """[case, candidate] of one relay. A slow candidate counts as selective: its time is settled later."""
    k0, which = np.unique(offered.k0, return_inverse=True)
    line, x = offered.line_ohm[:1, None], offered.x_ohm
    far_bus = cases.quantities.take(own).earth_reactance_ohm(k0[None], line)[:, which]
    limit = np.full((len(own), len(k0)), np.inf)
    limits = selective_reach_ohm(layout, cases.faults.take(faults), k0[None], options)
    np.minimum.at(limit, cases.fault_case[faults] - own[0], limits * (1 - SLACK))
    clear = slow | (x[:, 1] <= limit[:, which])
    return np.asarray(clear & (x[:, 0] * options.check_margin <= far_bus) & (x[:, 1] >= options.check_margin * far_bus))


def _pick(cost: Floats, options: ProtectionOptions) -> list[int]:
    """Columns of [case, candidate], greedily. One that would never be advised for being closer is not worth a group."""
    picked, best = [0], cost[:, 0]
    while len(picked) < options.groups:
        gain = best[:, None] - cost
        gain = np.where(gain > options.hysteresis_pct / 100, gain, 0.0).sum(axis=0)
        if not gain.any():
            break
        picked.append(int(gain.argmax()))
        best = np.minimum(best, cost[:, picked[-1]])
    return picked


def _closest(stored: StoredGroups, cases: DesignCases, safe: Bools) -> Ints:
    """Per case, the column of the closest safe group; of the closest of all where none is safe."""
    offered, needed = stored.traits.take(cases.relay, axis=1), cases.zones.traits()[..., None]
    cost = distance(offered, needed, stored.options) + _UNCOVERED_COST * ~safe
    cost[:, 0] -= stored.options.hysteresis_pct / 100
    return np.asarray(np.where(stored.has[cases.relay], cost, np.inf).argmin(axis=1))


def _graded(layout: RelayLayout, cases: DesignCases, groups: Groups, normal: DistanceSettings) -> Groups:
    """With the delays that the overlaps ask for, as far as `max_t2_s` allows."""
    options = normal.options
    stored = StoredGroups.of(layout, groups, normal.zones, options)
    overlaps = overlaps_of(layout, stored, cases.faults, cases.fault_case, SLACK)
    clear = np.ones((len(cases.relay), stored.width), dtype=bool)
    np.logical_and.at(clear, overlaps.case, ~overlaps.reached)
    usable = own_checks(layout, stored, cases.relay, cases.quantities).passed
    safe = usable & (clear | (stored.t2_s[cases.relay] > options.t2_s))
    column = np.where(cases.outage == NORMAL, 0, _closest(stored, cases, safe))[overlaps.case]
    used = np.flatnonzero(overlaps.reached[np.arange(len(column)), column])
    in_normal = cases.outage[overlaps.case[used]] == NORMAL
    t2_s = graded_delays(stored, overlaps.relay[used], column[used], overlaps.neighbour[used], in_normal)
    return groups.with_columns(t2_s=t2_s[groups.relay, groups.group - 1])
