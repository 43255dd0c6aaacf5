"""Which group each overcurrent relay should be in, and why."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.topology import Topology
from zonewatch.protection.advisory import GroupAdvice
from zonewatch.protection.judgement import BACKUP_GAP, RETURNS, STAYS, Judgement
from zonewatch.protection.overcurrent.calculation import Ranges
from zonewatch.protection.overcurrent.checks import OvercurrentCheck, OvercurrentChecks
from zonewatch.protection.overcurrent.choice import choose
from zonewatch.protection.overcurrent.duties import FaultSurvey
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.overcurrent.settings import OvercurrentSettings
from zonewatch.protection.overcurrent.wording import OvercurrentWording
from zonewatch.protection.wording import Reason


class OvercurrentAdvice(GroupAdvice):
    """The advice for overcurrent relays."""

    def __init__(
        self,
        settings: OvercurrentSettings,
        checks: OvercurrentChecks,
        active: Ints,
        assumed: Bools,
        cost: Floats,
        judgement: Judgement,
    ) -> None:
        self.settings, self.checks, self.ids = settings, checks, settings.grid.overcurrent_relays.id
        self.topology, self.judgement, self.known = settings.duties.network.topology, judgement, checks.stored.known
        self.active_group, self.active_assumed = active, assumed
        self._active = checks.stored.column(active)
        self._safe_now = checks.safe(self._active)
        self.choice = choose(checks, self._active, cost)
        self.tested = settings.duties.ok & checks.stored.known
        """The relay can see a fault now, and its groups are known."""
        self.advised_group = (self.choice.column + 1) * self.choice.adequate
        self.no_adequate_group = self.tested & ~self.choice.adequate
        self.active_unsafe = self.tested & ~self._safe_now[np.arange(len(active)), self._active]

    def failure(self, row: int) -> OvercurrentCheck | None:
        """What is most wrong with the active group. A gap in backup counts only where the advised group closes it."""
        if self._active[row] == self.checks.stored.stand_in:
            return None
        if self.active_unsafe[row]:
            return self.checks.check_results(row, self._active[row], self._active)[0]
        if not self.change[row]:
            return None
        now, then = (self.checks.check_results(row, at[row], at) for at in (self._active, self.choice.column))
        return next((gap for gap in now if gap.against not in {each.against for each in then}), None)

    def _reason_while_safe(self, row: int) -> Reason | None:
        if self._in_the_way[row]:
            return "neighbour"
        if self.advised_group[row] == NORMAL_GROUP and self.settings.as_normal[row]:
            return "return"
        if self.failure(row):
            return "backup"
        active, advised = self.settings.apart[row, [self._active[row], self.choice.column[row]]]
        for_itself = (row, int(self.advised_group[row])) in self.judgement.mends or (
            self.judgement.closer and advised < active
        )
        return None if for_itself else "neighbour"

    def switch_after(self, row: int) -> list[int]:
        """The relays that must have switched first: those it grades with, and any at its branch's other end."""
        ends = self.settings.survey.layout
        facing = np.flatnonzero(self.change & (ends.own_end == ends.far_end[row])).tolist()
        others = dict.fromkeys(facing + self.choice.awaited[self.choice.waiting == row].tolist())
        return [other for other in others if self.change[row] and self._turn(other) < self._turn(row)]

    def cause(self, row: int) -> Ints:
        unmoved = self.reason(row) in (None, "return", "unknown_group")
        return np.zeros(0, dtype=np.intp) if unmoved else self.settings.causes.of(row)

    def _figures(self, row: int) -> dict[str, Any]:
        settings, stored, advised = self.settings, self.checks.stored, int(self.advised_group[row])
        calculated = settings.calculated.setting.record(row) if settings.duties.ok[row] else None
        return {
            "groups_known": stored.known[row],
            "band": None,
            "settings": stored.setting.record((row, advised - 1)) if advised else calculated,
            "change_pct": settings.change_pct(row),
        }

    def status(self, row: int) -> str:
        return str(self.settings.duties.status[row])

    def groups(self, row: int) -> list[dict[str, Any]]:
        stored, tested = self.checks.stored, self.tested[row]
        return [
            {
                "group": column + 1,
                **stored.setting.record((row, column)),
                "safe": bool(self._safe_now[row, column]) if tested else None,
                "findings": list(map(asdict, self.checks.check_results(row, column, self._active))) if tested else [],
            }
            for column in np.flatnonzero(stored.has[row]).tolist()
        ]

    @cached_property
    def _in_the_way(self) -> Bools:
        """A backup does not grade with this relay now, and will not until this one has switched."""
        pairs, grades, chosen, active = self.settings.duties.pairs, self.checks.grades, self.choice.column, self._active
        pair, backup, primary = np.arange(len(pairs)), pairs.backup, pairs.primary
        too_quick = ~grades[pair, active[backup], active[primary]] & ~grades[pair, chosen[backup], active[primary]]
        return np.isin(np.arange(len(active)), primary[too_quick & grades[pair, chosen[backup], chosen[primary]]])

    def _wording(self, row: int) -> OvercurrentWording:
        settings, pairs = self.settings, self.settings.duties.pairs
        near = np.union1d(pairs.primary[pairs.backup == row], pairs.backup[pairs.primary == row])
        unknown = self.ids[near[self._active[near] == self.checks.stored.stand_in]].tolist()
        facts: dict[str, Any] = self._facts(row) | {"flags": settings.flags, "data_assumed": settings.assumed[row]}
        return OvercurrentWording(**facts, settings=settings, unknown_neighbours=unknown)

    def _turn(self, row: int) -> tuple[int, bool, bool, int]:
        at_from = self.settings.survey.layout.at_from[row]
        return int(self.choice.depth[row]), not self.active_unsafe[row], not at_from, row


class OvercurrentAdvisor:
    """Advises the overcurrent relays of one grid. It is immutable, so threads may share it."""

    def __init__(self, grid: Grid, fault_options: FaultOptions, options: OvercurrentOptions) -> None:
        self.options, self.branch = options, grid.overcurrent_relays.branch
        self.survey = FaultSurvey(grid, fault_options, options)
        self.ranges = Ranges.of(self.survey)
        self.normal = OvercurrentSettings.of(self.survey, self.ranges, self.survey.normal.topology)

    def settings(self, topology: Topology) -> OvercurrentSettings:
        if np.array_equal(topology.closed, self.survey.normal.topology.closed):
            return self.normal
        return OvercurrentSettings.of(self.survey, self.ranges, topology, self.normal)

    def checks(
        self, topology: Topology, previous: OvercurrentAdvice | None = None
    ) -> tuple[OvercurrentSettings, OvercurrentChecks]:
        if (
            previous
            and previous.settings.survey is self.survey
            and np.array_equal(previous.topology.closed, topology.closed)
        ):
            return previous.settings, previous.checks
        settings = self.settings(topology)
        return settings, OvercurrentChecks(settings.duties, settings.stored, self.options)

    def advise(
        self,
        settings: OvercurrentSettings,
        checks: OvercurrentChecks,
        active_groups: Ints,
        previous: OvercurrentAdvice | None = None,
        judgement: Judgement | None = None,
    ) -> OvercurrentAdvice:
        """By the checks and the judgement so far: `Advisor` gives the advice that may be published.

        `active_groups` is 0 for a relay that has never reported.
        """
        assumed, judgement = active_groups <= 0, judgement or Judgement()
        active = np.where(assumed, NORMAL_GROUP, active_groups).astype(np.intp)
        before = previous.advised_group if previous and previous.settings.survey is self.survey else active
        cost = self._cost(settings, checks, active, before)
        cost += judgement.cost(np.arange(len(active)), active, len(cost.T))
        return OvercurrentAdvice(settings, checks, active, assumed, cost, judgement)

    def _cost(
        self, settings: OvercurrentSettings, checks: OvercurrentChecks, active: Ints, advised_before: Ints
    ) -> Floats:
        """The normal group wins where the calculated settings are as normal, unless it has lost some backup."""
        numbers = np.arange(1, checks.stored.has.shape[1] + 1)
        held = (numbers == active[:, None]) | (numbers == advised_before[:, None])
        cost: Floats = settings.apart - self.options.hysteresis_pct / 100 * held + BACKUP_GAP * checks.backup_gaps
        as_normal = settings.as_normal & (checks.backup_gaps[:, 0] <= self._normal_gaps)
        cost[as_normal, NORMAL_GROUP - 1] += np.where(active[as_normal] == NORMAL_GROUP, STAYS / 2, RETURNS)
        return cost

    @cached_property
    def _normal_gaps(self) -> Ints:
        return OvercurrentChecks(self.normal.duties, self.normal.stored, self.options).backup_gaps[:, 0]
