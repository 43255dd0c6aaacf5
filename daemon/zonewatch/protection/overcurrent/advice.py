"""Which group each overcurrent relay should be in, and why."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.overcurrent import wording
from zonewatch.protection.overcurrent.calculation import Ranges
from zonewatch.protection.overcurrent.checks import OvercurrentCheck, OvercurrentChecks
from zonewatch.protection.overcurrent.choice import OvercurrentChoice, choose
from zonewatch.protection.overcurrent.duties import FaultSurvey
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.overcurrent.settings import OvercurrentSettings

_BACKUP_GAP_COST = 100.0
"""More than any distance between settings: a group that backs up one more primary always wins."""


@dataclass(frozen=True, eq=False)
class OvercurrentAdvice:
    """Arrays by the rows of the overcurrent relay table."""

    settings: OvercurrentSettings
    checks: OvercurrentChecks
    active_group: Ints
    active_assumed: Bools
    choice: OvercurrentChoice

    @cached_property
    def tested(self) -> Bools:
        """The relay can see a fault now, and its groups are known."""
        return self.settings.duties.ok & self.checks.stored.known

    @cached_property
    def advised_group(self) -> Ints:
        """0 where the relay is not tested, or has no adequate group."""
        return np.asarray((self.choice.column + 1) * self.choice.adequate)

    @cached_property
    def change(self) -> Bools:
        return np.asarray(self.choice.adequate & (self.advised_group != self.active_group))

    @cached_property
    def no_adequate_group(self) -> Bools:
        return self.tested & ~self.choice.adequate

    @cached_property
    def active_unsafe(self) -> Bools:
        """The active group fails a check against the neighbours' active groups, or is not a stored one."""
        return np.asarray(self.tested & ~self._safe_now[np.arange(len(self._active)), self._active])

    @cached_property
    def _active(self) -> Ints:
        return self.checks.stored.column(self.active_group)

    @cached_property
    def _safe_now(self) -> Bools:
        return self.checks.safe(self._active)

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

    def reason(self, row: int) -> str | None:
        if self.no_adequate_group[row]:
            return "no_adequate_group"
        if not self.change[row]:
            return None
        if self.active_unsafe[row]:
            return "unsafe" if self.failure(row) else "unknown_group"
        if self._in_the_way[row]:
            return "neighbour"
        if self.advised_group[row] == NORMAL_GROUP and self.settings.as_normal[row]:
            return "return"
        if self.failure(row):
            return "backup"
        active, advised = self.settings.apart[row, [self._active[row], self.choice.column[row]]]
        return "closer" if advised < active else "neighbour"

    def switch_after(self, row: int) -> list[int]:
        """The relays that must have switched first: those it grades with, and any at its branch's other end."""
        ends = self.settings.survey.layout
        facing = np.flatnonzero(self.change & (ends.own_end == ends.far_end[row])).tolist()
        others = dict.fromkeys(facing + self.choice.awaited[self.choice.waiting == row].tolist())
        return [other for other in others if self.change[row] and self._turn(other) < self._turn(row)]

    def cause(self, row: int) -> Ints:
        unmoved = self.reason(row) in (None, "return", "unknown_group")
        return np.zeros(0, dtype=np.intp) if unmoved else self.settings.causes.of(row)

    def record(self, row: int) -> dict[str, Any]:
        """The fields of an advisory. `settings` is the advised group's, or what is needed where there is none."""
        settings, stored, ids = self.settings, self.checks.stored, self.settings.grid.overcurrent_relays.id
        situation, advised, after = self._situation(row), int(self.advised_group[row]), self.switch_after(row)
        failure, reason = situation.failure, self.reason(row)
        needed = settings.calculated.setting.record(row) if settings.duties.ok[row] else None
        return {
            "relay": ids[row],
            "active_group": situation.active_group,
            "active_group_assumed": situation.active_assumed,
            "advised_group": advised or None,
            "groups_known": bool(stored.known[row]),
            "band": None,
            "settings": stored.setting.record((row, advised - 1)) if advised else needed,
            "change_pct": settings.change_pct(row),
            "cause": settings.grid.breakers.id[situation.cause].tolist(),
            "reason": reason,
            "failed_check": failure and failure.check,
            "margin_pct": failure.margin_pct if failure and np.isfinite(failure.margin_pct) else None,
            "against": failure and failure.against,
            "switch_after": ids[after].tolist(),
            "assumed": bool(settings.assumed[row] or situation.unknown_neighbours),
            "low_confidence": settings.low_confidence(row),
            "text": wording.advisory(situation, reason, advised, ids[after].tolist()),
        }

    def inadequate_text(self, row: int) -> str:
        return wording.inadequate(self._situation(row))

    def groups(self, row: int) -> list[dict[str, Any]]:
        """Each stored group with what it fails, against the neighbours' active groups."""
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

    def _situation(self, row: int) -> wording.Situation:
        pairs, active, assumed = self.settings.duties.pairs, int(self.active_group[row]), bool(self.active_assumed[row])
        near = np.union1d(pairs.primary[pairs.backup == row], pairs.backup[pairs.primary == row])
        unknown = self.settings.grid.overcurrent_relays.id[near[self._active[near] == self.checks.stored.stand_in]]
        return wording.Situation(row, active, assumed, self.cause(row), self.settings, self.failure(row), list(unknown))

    def _turn(self, row: int) -> tuple[int, bool, bool, int]:
        at_from = self.settings.survey.layout.at_from[row]
        return int(self.choice.depth[row]), not self.active_unsafe[row], not at_from, row


class OvercurrentAdvisor:
    """For a grid that has overcurrent relays. It never changes, so threads may share it."""

    def __init__(self, grid: Grid, fault_options: FaultOptions, options: OvercurrentOptions) -> None:
        self.options, self.branch = options, grid.overcurrent_relays.branch
        self.survey = FaultSurvey(grid, fault_options, options)
        self.ranges = Ranges.of(self.survey)
        self.normal = OvercurrentSettings.of(self.survey, self.ranges, self.survey.normal.topology)

    def settings(self, snapshot: Snapshot) -> OvercurrentSettings:
        if not snapshot.abnormal_breakers:
            return self.normal
        return OvercurrentSettings.of(self.survey, self.ranges, snapshot.topology, self.normal)

    def advise(
        self, snapshot: Snapshot, active_groups: Ints, previous: OvercurrentAdvice | None = None
    ) -> OvercurrentAdvice:
        """`active_groups` is 0 for a relay that has never reported."""
        if previous and previous.settings.survey is not self.survey:
            previous = None
        if previous and np.array_equal(previous.settings.duties.network.topology.closed, snapshot.closed):
            settings, checks = previous.settings, previous.checks
        else:
            settings = self.settings(snapshot)
            checks = OvercurrentChecks(settings.duties, settings.stored, self.options)
        assumed = active_groups <= 0
        active = np.where(assumed, NORMAL_GROUP, active_groups).astype(np.intp)
        cost = self._cost(settings, checks, active, previous.advised_group if previous else active)
        return OvercurrentAdvice(settings, checks, active, assumed, choose(checks, checks.stored.column(active), cost))

    def _cost(
        self, settings: OvercurrentSettings, checks: OvercurrentChecks, active: Ints, advised_before: Ints
    ) -> Floats:
        """The normal group wins where the need is as normal, unless the topology has cost it some backup."""
        numbers = np.arange(1, checks.stored.has.shape[1] + 1)
        held = (numbers == active[:, None]) | (numbers == advised_before[:, None])
        cost: Floats = settings.apart - self.options.hysteresis_pct / 100 * held + _BACKUP_GAP_COST * checks.backup_gaps
        cost[settings.as_normal & (checks.backup_gaps[:, 0] <= self._normal_gaps), NORMAL_GROUP - 1] = -np.inf
        return cost

    @cached_property
    def _normal_gaps(self) -> Ints:
        return OvercurrentChecks(self.normal.duties, self.normal.stored, self.options).backup_gaps[:, 0]
