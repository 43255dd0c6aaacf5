"""Proposing each relay's groups: a normal one that is coordinated by stepped events, and others for outages.

All groups of a relay share zone 1's reactance, zone 3 and the delays. So a change of group never slows a zone or takes
backup away, and a shorter or narrower zone 2 still covers its line when the outage ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.overcurrent import OvercurrentGroups, OvercurrentRelays
from zonewatch.grid.relays import Groups
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.design.cases import NORMAL, DesignCases
from zonewatch.protection.design.reactances import UNCOVERED_COST, Candidates, further_groups, waits_for
from zonewatch.protection.design.shortfalls import Shortfall, shortfalls
from zonewatch.protection.design.trials import Conflicts, DesignSweep
from zonewatch.protection.design.tuning import Tuner
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import OWN_CHECKS, SELECTIVITY, overlaps_of, own_checks, selective
from zonewatch.protection.distance.choice import distance
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.resistive import plain_zones
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stored_groups import StoredGroups, on_steps, to_table
from zonewatch.protection.layout import RelayStatus
from zonewatch.protection.sweep import Outage

_SAME_K0 = 0.005
_GROUPS_PER_PIECE = 20


@dataclass(frozen=True)
class UncoveredCase:
    """A relay and a topology for which no group passes the checks."""

    relay: str
    outage: str | None
    check: str
    """What the group that is closest to the calculated settings fails."""


@dataclass(frozen=True, eq=False)
class Design:
    normal: DistanceSettings
    groups: Groups
    outages: int
    serves: list[list[str]]
    """Per row of `groups`, the outages that it is meant for."""
    uncovered: list[UncoveredCase]
    shortfalls: list[Shortfall]

    @property
    def has_groups(self) -> Bools:
        return np.isin(np.arange(len(self.normal.ok)), self.groups.relay)


def design_groups(
    grid: Grid,
    fault_options: FaultOptions,
    options: ProtectionOptions,
    coordination: CoordinationOptions,
    outages: Sequence[Outage],
    runner: Runner = IN_PROCESS,
) -> Design:
    """Groups that the grid already has play no part, and nor do its overcurrent relays."""
    bare = replace(
        grid, groups=Groups.of(), overcurrent_relays=OvercurrentRelays.of(), overcurrent_groups=OvercurrentGroups.of()
    )
    sweep = DesignSweep(bare, fault_options, options, outages, coordination)
    layout, relays = sweep.engine.layout, np.arange(len(grid.relays))
    cases = DesignCases.joined([sweep.normal_cases, *runner.map(DesignSweep.cases_of, sweep, sweep.pieces())])
    cases = cases.take(np.argsort(cases.relay, kind="stable"))
    candidates = Candidates.of(layout, cases, options)

    tuner = _tuner(sweep, cases, candidates, runner)
    candidates = candidates.at_least(tuner.reaches.min_x_ohm[cases.relay, 1])
    tuner.run(waits_for(layout, cases, candidates.x2_ohm, candidates.k0, options))

    # Where a shorter zone 2 would do harm once the outage has ended, the normal group waits instead.
    closer, zones = coordination.advise_closer, tuner.reaches.zones
    shortened, short = further_groups(layout, cases, candidates, zones, closer, options)
    alike = np.isclose(short.k0, zones.k0[shortened], atol=_SAME_K0) & (short.x_ohm[:, 1] < zones.x_ohm[shortened, 1])
    harmful = _harmful(tuner, shortened[alike], short.take(alike))
    waiting = np.isin(cases.relay, shortened[alike][harmful]) | (options.groups == 1)
    tuner.run(waits_for(layout, cases, waiting * zones.x_ohm[cases.relay, 1], zones.k0[cases.relay], options))

    normal = tuner.reaches.zones = on_steps(layout, relays, tuner.reaches.zones, options)
    shortened, short = further_groups(layout, cases, candidates, normal, closer, options)
    narrowed, narrow, meant_for = _narrower_groups(tuner)
    designed = np.flatnonzero(sweep.engine.normal.ok | tuner.needed)
    relay = np.concatenate([designed, shortened, narrowed])
    zones = Zones.joined([normal.take(designed), short, narrow])
    groups, row_of = _numbered(sweep, relay, zones)
    serves, uncovered = _coverage(sweep, cases, groups)
    for row, names in zip(row_of[len(relay) - len(narrowed) :].tolist(), meant_for, strict=True):
        if row >= 0:
            serves[row] = list(dict.fromkeys(serves[row] + names))
    pieces = [(normal, elements) for _, _, elements in tuner.pieces()]
    found = [each for piece in runner.map(shortfalls, sweep, pieces) for each in piece]
    needed = set(grid.relays.id[tuner.needed])
    found = sorted((each for each in found if each.relay in needed), key=lambda each: grid.relays.index[each.relay])
    return Design(sweep.engine.normal, groups, len(outages), serves, uncovered, found)


def _tuner(sweep: DesignSweep, cases: DesignCases, candidates: Candidates, runner: Runner) -> Tuner:
    """It starts from the calculated zones, and from plain ones for a relay that has none."""
    layout, options, calculated = sweep.engine.layout, sweep.options, sweep.engine.normal
    unset = np.flatnonzero(~calculated.ok & (calculated.status != RelayStatus.NO_BASE_KV))
    start = calculated.zones.patched(unset, plain_zones(layout, unset, options))
    first = np.flatnonzero(cases.outage == NORMAL)
    relay, min_x2_ohm = cases.relay[first], start.x_ohm[:, 1].copy()
    start.x_ohm[relay, 1], start.k0[relay] = candidates.x2_ohm[first], candidates.k0[first]
    start.x_ohm[:, 2] = np.maximum(start.x_ohm[:, 2], start.x_ohm[:, 1])
    min_x2_ohm[relay] = candidates.min_x2_ohm[first]
    return Tuner(sweep, start, min_x2_ohm, runner)


def _narrower_groups(tuner: Tuner) -> tuple[Ints, Zones, list[list[str]]]:
    """For each relay whose zone 2 trips wrongly in some outages and can be cut back: such a group, and the outages."""
    sweep, normal = tuner.sweep, tuner.reaches.zones
    pieces = tuner.runner.map(DesignSweep.outage_trial, sweep, [(normal, piece) for piece in sweep.pieces()])
    in_outages = [each for piece in pieces for each in piece]
    outage = np.repeat(np.arange(len(in_outages)), [len(each) for each in in_outages])
    if not len(outage):
        return outage, normal.take(outage), []
    conflicts = Conflicts.joined(in_outages)
    outage, conflicts = outage[conflicts.zone < 2], conflicts.take(conflicts.zone < 2)
    zones, stays = tuner.reaches.cut_back(conflicts, sweep.options.check_margin)
    relays = np.unique(conflicts.relay[~stays])
    relays = relays[~_harmful(tuner, relays, zones.take(relays))]
    outages = [np.unique(outage[~stays & (conflicts.relay == relay)]) for relay in relays]
    return relays, zones.take(relays), [[sweep.outages[each].id for each in own] for own in outages]


def _harmful(tuner: Tuner, relays: Ints, zones: Zones) -> Bools:
    """Whether each of these groups makes a fault worse or later than the normal one, in the normal topology."""
    normal, harmful = tuner.reaches.zones, np.zeros(len(relays), dtype=bool)
    turn = np.arange(len(relays)) - np.searchsorted(relays, relays)
    rows = [np.flatnonzero(turn == each) for each in np.unique(turn)]
    rows = [some for every in rows for some in np.array_split(every, len(every) // _GROUPS_PER_PIECE + 1)]
    pieces = [(normal, relays[some], zones.take(some)) for some in rows]
    for some, found in zip(rows, tuner.runner.map(DesignSweep.harm_trial, tuner.sweep, pieces), strict=True):
        harmful[some] = found
    return harmful


def _numbered(sweep: DesignSweep, relay: Ints, zones: Zones) -> tuple[Groups, Ints]:
    """The table of those that each relay has room for, in this order and each once; and each one's row in it, or -1."""
    layout, options = sweep.engine.layout, sweep.options
    zones = on_steps(layout, relay, zones, options)
    alike = np.column_stack([relay, zones.reaches(), zones.k0.real, zones.k0.imag])
    _, first, which = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    rows = first[np.lexsort((first, relay[first]))]
    number = 1 + np.arange(len(rows)) - np.searchsorted(relay[rows], relay[rows])
    rows, number = rows[number <= options.groups], number[number <= options.groups]
    place = np.full(len(relay), -1)
    place[rows] = np.arange(len(rows))
    return to_table(layout, relay[rows], number, zones.take(rows), options), place[first[which.ravel()]]


def _coverage(sweep: DesignSweep, cases: DesignCases, groups: Groups) -> tuple[list[list[str]], list[UncoveredCase]]:
    """Per row of the groups, the outages in which the checks would choose it; and the cases with no safe group."""
    layout, options = sweep.engine.layout, sweep.options
    stored = StoredGroups.of(layout, groups, sweep.engine.normal.zones, options)
    own = own_checks(layout, stored, cases.relay, cases.quantities)
    overlaps = overlaps_of(layout, stored, cases.faults, cases.fault_case)
    safe = own.passed & selective(overlaps, stored, np.ones_like(overlaps.neighbour), len(cases.relay))
    cost = distance(stored.traits.take(cases.relay, axis=1), cases.zones.traits()[..., None], options)
    cost += UNCOVERED_COST * ~safe
    cost[:, 0] -= options.hysteresis_pct / 100 if sweep.coordination.advise_closer else UNCOVERED_COST / 2
    best, covered = np.where(stored.has[cases.relay], cost, np.inf).argmin(axis=1), safe.any(axis=1)

    names = [*(outage.id for outage in sweep.outages), None]
    serves: list[list[str]] = [[] for _ in range(len(groups))]
    row = np.searchsorted(groups.relay, cases.relay) + best
    for case in np.flatnonzero(covered & (cases.outage != NORMAL)).tolist():
        serves[row[case]].append(sweep.outages[cases.outage[case]].id)
    failed = own.margin_pct[np.arange(len(best)), best] < 0
    check = np.where(failed.any(axis=1), np.array(OWN_CHECKS)[failed.argmax(axis=1)], SELECTIVITY)
    uncovered = [
        UncoveredCase(sweep.grid.relays.id[cases.relay[case]], names[cases.outage[case]], str(check[case]))
        for case in np.flatnonzero(~covered).tolist()
    ]
    return serves, uncovered
