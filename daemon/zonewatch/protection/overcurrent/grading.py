"""The least pickups and dials that grade.

Each fault asks that dial[backup] u[backup] >= dial[primary] u[primary] + margin, where u is the time at a dial of 1.
Every such bound rises with the primary's dial. So raising each dial to its bounds, from the lowest, ends at the one
solution in which all dials are least at once, in meshes too; and if a dial passes its highest there is no solution.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.overcurrent.curves import Setting, step_up, unit_time_s
from zonewatch.protection.overcurrent.duties import GradingCases

ROUNDING = 1e-6


def margins_s(cases: GradingCases, backup: Setting, primary: Setting, flat_above: float) -> Floats:
    """Per case, with settings per case: how much later the backup trips. It is infinite where that is no concern.

    A fault within reach of the primary's instantaneous element is scaled down to the edge of that reach, which is
    where its timed element has the most current that it ever has to clear.
    """
    backup_s, primary_s = _unit_times_s(cases, backup, primary, flat_above)
    counts = np.isfinite(backup_s) & (cases.due | np.isfinite(primary_s))
    return np.where(counts, backup.dial * np.where(counts, backup_s, 0) - primary.dial * primary_s, np.inf)


def graded_pickups(
    cases: GradingCases, pickup_a: Floats, lowest_a: Floats, highest_a: Floats, step_a: Floats
) -> Floats:
    """So that no backup picks up at a lower fault current than its primary, as far as the bounds allow.

    Backups go up for that, and primaries come down only where their backups can go no higher.
    """
    cases = cases.take(np.flatnonzero(cases.due & (cases.primary_a > 0) & (cases.backup_a > pickup_a[cases.backup])))
    gain = np.round(cases.backup_a / cases.primary_a, 6)
    rules = _Rules(cases.backup, cases.primary, gain, np.zeros(len(gain)))
    highest_a = rules.lowered(np.minimum(lowest_a, pickup_a), np.maximum(highest_a, pickup_a), step_a)
    return rules.raised(np.minimum(pickup_a, highest_a), highest_a, step_a)


def graded_dials(
    cases: GradingCases,
    first: GradingCases | None,
    lowest: Setting,
    highest: Floats,
    step: Floats,
    timing: tuple[float, float],
) -> tuple[Setting, Bools]:
    """The settings with their least dials, and which relays fail to grade even so.

    `timing` is the margin and the multiple above which curves are flat. No dial is raised so far as to spoil the
    grading of the cases that come `first`.
    """
    if first is not None:
        kept, _ = _dial_rules(first, lowest, *timing)
        highest = kept.lowered(kept.raised(lowest.dial, highest, step), highest, step)
    rules, blind = _dial_rules(cases, lowest, *timing)
    dial = rules.raised(lowest.dial, highest, step)
    fails = np.zeros(len(dial), dtype=bool)
    fails[rules.backup[rules.gain * dial[rules.primary] + rules.offset > dial[rules.backup] * (1 + ROUNDING)]] = True
    fails[blind] = True
    return replace(lowest, dial=dial), fails


def _dial_rules(cases: GradingCases, setting: Setting, margin_s: float, flat_above: float) -> tuple[_Rules, Ints]:
    """With the backups that no dial helps, as they pick up where the primary does not."""
    backup_s, primary_s = _unit_times_s(cases, setting.take(cases.backup), setting.take(cases.primary), flat_above)
    rows = np.flatnonzero(np.isfinite(backup_s) & np.isfinite(primary_s))
    rules = _Rules(cases.backup[rows], cases.primary[rows], primary_s[rows] / backup_s[rows], margin_s / backup_s[rows])
    return rules, cases.backup[cases.due & np.isfinite(backup_s) & np.isinf(primary_s)]


def _unit_times_s(cases: GradingCases, backup: Setting, primary: Setting, flat_above: float) -> tuple[Floats, Floats]:
    edge = primary.instantaneous_a * (1 + ROUNDING)
    scale = 1 / np.maximum(cases.primary_a / edge, 1)
    return (
        unit_time_s(backup.curve, scale * cases.backup_a / backup.pickup_a, flat_above),
        unit_time_s(primary.curve, scale * cases.primary_a / primary.pickup_a, flat_above),
    )


@dataclass(frozen=True, eq=False)
class _Rules:
    """x[backup] >= gain x[primary] + offset, with gain > 0."""

    backup: Ints
    primary: Ints
    gain: Floats
    offset: Floats

    def raised(self, lowest: Floats, highest: Floats, step: Floats) -> Floats:
        """The least x, on its steps, that keeps the rules or else stands at its highest."""
        values, moved, highest = lowest, np.ones(len(lowest), dtype=bool), np.maximum(highest, lowest)
        while len(rows := np.flatnonzero(moved[self.primary])):
            bound = values.copy()
            np.maximum.at(bound, self.backup[rows], self.gain[rows] * values[self.primary[rows]] + self.offset[rows])
            raised = np.where(bound > values, np.clip(step_up(bound, step), values, highest), values)
            values, moved = raised, raised > values
        return values

    def lowered(self, lowest: Floats, highest: Floats, step: Floats) -> Floats:
        """The greatest x likewise. It is the least -x of the same rules, solved for the primary."""
        mirrored = _Rules(self.primary, self.backup, 1 / self.gain, self.offset / self.gain)
        return -mirrored.raised(-np.maximum(highest, lowest), -lowest, step)
