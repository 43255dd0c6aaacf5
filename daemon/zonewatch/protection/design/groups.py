"""Proposing each relay's groups: a normal one that is coordinated by stepped events, and others for outages.

All groups of a relay share zone 1's reactance, zone 3 and the delays. So a change of group never slows a zone or takes
backup away, and a shorter or narrower zone 2 still covers its line when the outage ends. The groups are then
rehearsed: the advice is worked out for every outage that calls on them, and what the judge objects to is revised.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import NORMAL_GROUP, Groups
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.advisory import NO_GROUP
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.design.cases import NORMAL, DesignCases
from zonewatch.protection.design.grading import Waits
from zonewatch.protection.design.reactances import Candidates, further_groups, waits_for
from zonewatch.protection.design.rehearsal import Rehearsal, Rehearsed
from zonewatch.protection.design.shortfalls import RelayShortfall, shortfalls
from zonewatch.protection.design.tables import as_tables, in_own_shapes, without_groups
from zonewatch.protection.design.trials import BOLTED_FAULT, Conflicts, DesignSweep
from zonewatch.protection.design.tuning import Tuner
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import OWN_CHECKS, SELECTIVITY, overlaps_of, own_checks
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.pairs import SCHEME_CHECKS
from zonewatch.protection.distance.resistive import plain_zones
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.shaping import with_mho_widths
from zonewatch.protection.distance.stored_groups import StoredGroups, from_table, on_steps, to_table
from zonewatch.protection.layout import RelayStatus
from zonewatch.protection.sweep import Outage

_SAME_K0 = 0.005
_MAX_REHEARSALS = 3
_OUTAGES_PER_NARROWER_GROUP = 2
"""A group that only mends resistive faults is rehearsed in this many of its outages."""


@dataclass(frozen=True)
class UncoveredCase:
    """A relay and a topology for which no group is adequate."""

    relay: str
    outage: str | None
    check: str
    """What the normal group fails."""


@dataclass(frozen=True, eq=False)
class Design:
    normal: DistanceSettings
    groups: Groups
    relay_zones: RelayZones
    """The two tables to store."""
    outages: int
    serves: list[list[str]]
    """Per row of `groups`, the outages in which it is advised."""
    uncovered: list[UncoveredCase]
    shortfalls: list[RelayShortfall]

    @cached_property
    def stored(self) -> StoredGroups:
        normal = self.normal
        return StoredGroups.of(normal.layout, self.groups, self.relay_zones, normal.zones, normal.options)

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
    bare = without_groups(grid)
    designer = _Designer(DesignSweep(bare, fault_options, options, outages, coordination), runner)
    groups, rehearsed, tried = Groups.of(), Rehearsed.of([]), np.zeros(0, dtype=np.intp)
    normal = designer.sweep.engine.normal
    for rehearsal in range(_MAX_REHEARSALS):
        before, groups = groups, designer.groups()
        in_normal, in_question = designer.checked(groups)
        outdated = rehearsed.outage[
            np.isin(rehearsed.relay, _differing(before, groups)) | (rehearsed.group == NO_GROUP)
        ]
        due = np.setdiff1d(in_question, np.setdiff1d(tried, outdated))
        in_tables, relay_zones = as_tables(normal, groups)
        holding = replace(bare, groups=in_tables, relay_zones=relay_zones)
        anew = Rehearsal(holding, fault_options, options, outages, coordination).run(due, runner)
        anew = anew.take((anew.group != NO_GROUP) | ~np.isin(anew.relay, list(in_normal)))
        rehearsed = Rehearsed.joined([rehearsed.take(~np.isin(rehearsed.outage, outdated)), anew])
        rehearsed, tried = rehearsed.take(np.argsort(rehearsed.outage, kind="stable")), np.union1d(tried, due)
        if rehearsal + 1 == _MAX_REHEARSALS or not designer.revise(groups, rehearsed):
            break
    ids, stuck = grid.relays.id, rehearsed.take(rehearsed.group == NO_GROUP)
    uncovered = [UncoveredCase(ids[relay], None, check) for relay, check in in_normal.items()]
    uncovered += [
        UncoveredCase(ids[relay], outages[outage].id, check or SELECTIVITY)
        for relay, outage, check in zip(stuck.relay, stuck.outage, stuck.failed_check, strict=True)
    ]
    groups, serves = _advised_only(groups, rehearsed, outages)
    return Design(normal, *as_tables(normal, groups), len(outages), serves, uncovered, designer.shortfalls())


class _Designer:
    """The tuned normal groups, and what the outages ask beyond them."""

    def __init__(self, sweep: DesignSweep, runner: Runner) -> None:
        self.sweep, self._runner, self._layout, self._options = sweep, runner, sweep.engine.layout, sweep.options
        cases = DesignCases.joined([sweep.normal_cases, *runner.map(DesignSweep.cases_of, sweep, sweep.pieces())])
        self._cases = cases = cases.take(np.argsort(cases.relay, kind="stable"))
        candidates = Candidates.of(self._layout, cases, self._options)
        self._tuner = tuner = _tuner(sweep, cases, candidates, runner)
        self._candidates = candidates = candidates.at_least(tuner.reaches.min_x_ohm[cases.relay, 1])
        tuner.run(waits_for(self._layout, cases, candidates.x2_ohm, candidates.k0, self._options))

        pieces = runner.map(DesignSweep.outage_trial, sweep, [(tuner.reaches.zones, each) for each in sweep.pieces()])
        in_outages = [each for piece in pieces for each in piece]
        outage = np.repeat(np.arange(len(in_outages)), [len(each) for each in in_outages])
        conflicts = Conflicts.joined([Conflicts.none(), *in_outages])
        self._conflict_outage, self._conflicts = outage[conflicts.zone < 2], conflicts.take(conflicts.zone < 2)
        self._waiting, self._not_narrowed = np.zeros((2, len(tuner.needed)), dtype=bool)
        """Per relay: its zone 2 waits in all groups, and is never shortened; and it gets no narrower group."""

    def groups(self) -> Groups:
        """By their outer measures, and in this order as far as each relay has room.

        The normal one; that for a lost blocking channel; those with another X2 or k0; and the narrower ones.
        """
        layout, options, reaches = self._layout, self._options, self._tuner.reaches
        normal = reaches.zones = on_steps(layout, np.arange(len(self._waiting)), reaches.zones, options)
        closer = self.sweep.coordination.advise_closer
        shortened, short = further_groups(layout, self._cases, self._candidates, normal, closer, options)
        kept = ~self._waiting[shortened] | ~np.isclose(short.k0, normal.k0[shortened], atol=_SAME_K0)
        narrow, stays = reaches.cut_back(self._conflicts, options.check_margin)
        narrowed = np.setdiff1d(self._conflicts.relay[~stays], np.flatnonzero(self._not_narrowed))
        designed = np.flatnonzero(self.sweep.engine.normal.ok | self._tuner.needed)

        schemes = layout.grid.relay_schemes
        trips_when_lost = np.append((schemes.kind == "blocking") & ~schemes.off_when_lost, False)
        blocked = designed[trips_when_lost[layout.grid.relay_scheme[designed]]]

        relay = np.concatenate([designed, blocked, shortened[kept], narrowed])
        zones = Zones.joined([normal.take(designed), normal.take(blocked), short.take(kept), narrow.take(narrowed)])
        zones = on_steps(layout, relay, with_mho_widths(zones, layout.shapes[relay]), options)
        send_only = np.isin(np.arange(len(relay)), len(designed) + np.arange(len(blocked)))
        alike = np.column_stack([relay, send_only, zones.reaches(), zones.k0.real, zones.k0.imag])
        rows = np.unique(alike, axis=0, return_index=True)[1]
        rows = rows[np.lexsort((rows, relay[rows]))]
        rows = rows[_numbers(relay[rows]) <= options.groups]
        groups = to_table(layout, relay[rows], _numbers(relay[rows]), zones.take(rows), options)
        return groups.with_columns(teleprotection=np.where(send_only[rows], "send_only", "on").tolist())

    def checked(self, groups: Groups) -> tuple[dict[int, str], Ints]:
        """The relays that fail a check with nothing out, and which; and the outages that may call for advice."""
        layout, cases, conflicts = self._layout, self._cases, self._conflicts
        stored = in_own_shapes(self.sweep.engine.normal, groups)
        own = own_checks(layout, stored, cases.relay, cases.quantities)
        overlaps = overlaps_of(layout, stored, cases.faults, cases.fault_case)
        safe = own.passed & overlaps.passed(stored, np.ones_like(overlaps.neighbour), overlaps.case, len(cases.relay))
        failed = own.margin_pct[:, 0] < 0
        check = np.where(failed.any(axis=1), np.array(OWN_CHECKS)[failed.argmax(axis=1)], SELECTIVITY)
        stuck = ~safe.any(axis=1) & (cases.outage == NORMAL)
        in_normal = dict(zip(cases.relay[stuck].tolist(), check[stuck].tolist(), strict=True))

        has_a_choice = stored.has.sum(axis=1) > 1
        moved = ~safe[:, 0] & (has_a_choice[cases.relay] | ~np.isin(cases.relay, list(in_normal)))
        moved |= has_a_choice[cases.relay] & self.sweep.coordination.advise_closer
        pairs, first = np.unique(np.column_stack([conflicts.relay, self._conflict_outage]), axis=0, return_index=True)
        tripping = conflicts.rank == BOLTED_FAULT
        tripping[first[has_a_choice[pairs[:, 0]] & (_numbers(pairs[:, 0]) <= _OUTAGES_PER_NARROWER_GROUP)]] = True
        first_channel = layout.grid.breakers.channels.start
        lost = np.flatnonzero([max(each.opened, default=0) >= first_channel for each in self.sweep.outages])
        in_question = np.concatenate([cases.outage[moved], self._conflict_outage[tripping], lost])
        return in_normal, np.setdiff1d(in_question, NORMAL)

    def revise(self, groups: Groups, rehearsed: Rehearsed) -> bool:
        """Where no group is adequate, or a change of reach has a price, the normal group waits instead, if it must.

        Returns whether anything has changed.
        """
        layout, cases, zones = self._layout, self._cases, self._tuner.reaches.zones
        row = np.searchsorted(groups.relay, rehearsed.relay) + np.maximum(rehearsed.group - 1, 0)
        same_k0 = np.isclose(from_table(layout, groups).k0[row], zones.k0[rehearsed.relay], atol=_SAME_K0)
        troubled = rehearsed.take((rehearsed.group == NO_GROUP) | (rehearsed.has_a_price & same_k0))
        troubled = troubled.take(~np.isin(troubled.failed_check, SCHEME_CHECKS))
        waiting = np.setdiff1d(troubled.relay[troubled.failed_check != ""], np.flatnonzero(self._waiting))
        if not len(waiting) and self._not_narrowed[troubled.relay].all():
            return False
        self._waiting[waiting] = self._not_narrowed[troubled.relay] = True
        x2_ohm = zones.x_ohm[cases.relay, 1] * np.isin(cases.relay, waiting)
        conflicts = self._conflicts.take(
            np.isin(self._conflicts.relay, waiting) & (self._conflicts.rank == BOLTED_FAULT)
        )
        by_checks = waits_for(layout, cases, x2_ohm, zones.k0[cases.relay], self._options)
        self._tuner.run(Waits.joined([by_checks, conflicts.waits(self._options)]))
        return True

    def shortfalls(self) -> list[RelayShortfall]:
        relays, needed = self.sweep.grid.relays, self._tuner.needed
        pieces = self._runner.map(shortfalls, self.sweep, [(zones, some) for zones, _, some in self._tuner.pieces()])
        found = [each for piece in pieces for each in piece if needed[relays.index[each.relay]]]
        return sorted(found, key=lambda each: relays.index[each.relay])


def _tuner(sweep: DesignSweep, cases: DesignCases, candidates: Candidates, runner: Runner) -> Tuner:
    """It starts from the calculated zones, and from plain ones for a relay that has none."""
    layout, options, calculated = sweep.engine.layout, sweep.options, sweep.engine.normal
    unset = np.flatnonzero(~calculated.ok & (calculated.status != RelayStatus.NO_BASE_KV) & layout.has_breaker)
    start = calculated.zones.patched(unset, plain_zones(layout, unset, options))
    first = np.flatnonzero(cases.outage == NORMAL)
    relay, min_x2_ohm = cases.relay[first], start.x_ohm[:, 1].copy()
    start.x_ohm[relay, 1], start.k0[relay] = candidates.x2_ohm[first], candidates.k0[first]
    start.x_ohm[:, 2] = np.maximum(start.x_ohm[:, 2], start.x_ohm[:, 1])
    min_x2_ohm[relay] = candidates.min_x2_ohm[first]
    selective_ohm = min_x2_ohm.copy()
    selective_ohm[relay] = candidates.max_x2_ohm[first]
    return Tuner(sweep, start, min_x2_ohm, selective_ohm, runner)


def _advised_only(groups: Groups, rehearsed: Rehearsed, outages: Sequence[Outage]) -> tuple[Groups, list[list[str]]]:
    """The normal groups and those that some outage calls for; and for each, those outages.

    That for a lost blocking channel stays even if the judge refuses it: an engineer may find it the lesser evil.
    """
    serves: list[list[str]] = [[] for _ in range(len(groups))]
    advised = rehearsed.take(rehearsed.group != NO_GROUP)
    for row, outage in zip(
        np.searchsorted(groups.relay, advised.relay) + advised.group - 1, advised.outage, strict=True
    ):
        serves[row].append(outages[outage].id)
    always = (groups.group == NORMAL_GROUP) | (groups.teleprotection == "send_only")
    rows = np.flatnonzero(always | np.array([bool(each) for each in serves], dtype=bool))
    columns = {name: values[rows] for name, values in groups.arrays().items()}
    return Groups.of(**columns | {"group": _numbers(groups.relay[rows])}), [serves[row] for row in rows]


def _differing(before: Groups, after: Groups) -> Ints:
    """The relays whose groups are not the same in the two tables."""
    rows = [
        np.nan_to_num(np.column_stack([it for it in each.arrays().values() if it.dtype != object]))
        for each in (before, after)
    ]
    distinct, count = np.unique(np.concatenate(rows), axis=0, return_counts=True)
    return np.asarray(distinct[count == 1, list(after.arrays()).index("relay")], dtype=np.intp)


def _numbers(relay: Ints) -> Ints:
    """The groups' numbers, for rows that are sorted by relay."""
    return 1 + np.arange(len(relay)) - np.searchsorted(relay, relay)
