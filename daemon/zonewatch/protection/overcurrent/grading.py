"""The least pickups and dials that grade.

Each fault asks that dial[backup] u[backup] >= dial[primary] u[primary] + margin, where u is the time at a dial of 1.
Every such bound rises with the primary's dial. So raising each dial to its bounds, from the lowest, ends at the one
solution in which all dials are least at once, in meshes too; and if a dial passes its highest there is no solution.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.overcurrent.curves import Setting, step_up, unit_time_s
from zonewatch.protection.overcurrent.duties import Cases

ROUNDING = 1e-6


def margins_s(cases: Cases, backup: Setting, primary: Setting, flat_above: float) -> Floats:
    """Per case, with settings per case: how much later the backup trips. It is infinite where that is no concern.

    A fault within reach of the primary's instantaneous element is scaled down to the edge of that reach, which is
    where its timed element has the most current that it ever has to clear.
    """
    backup_s, primary_s = _unit_times_s(cases, backup, primary, flat_above)
    counts = np.isfinite(backup_s) & (cases.due | np.isfinite(primary_s))
    return np.where(counts, backup.dial * np.where(counts, backup_s, 0) - primary.dial * primary_s, np.inf)


def graded_pickups(cases: Cases, pickup_a: Floats, highest_a: Floats, step_a: Floats) -> Floats:
    """Raised, as far as each may go, until no backup picks up at a lower fault current than its primary."""
    cases = cases.take(np.flatnonzero(cases.due & (cases.primary_a > 0) & (cases.backup_a > pickup_a[cases.backup])))
    gain = cases.backup_a / cases.primary_a * (1 - ROUNDING)
    return _raised(cases.backup, cases.primary, gain, np.zeros(len(gain)), pickup_a, highest_a, step_a)


def graded_dials(
    cases: Cases, lowest: Setting, highest: Floats, step: Floats, margin_s: float, flat_above: float
) -> tuple[Setting, Bools]:
    """The settings with their least dials, and which relays fail to grade even so."""
    backup_s, primary_s = _unit_times_s(cases, lowest.take(cases.backup), lowest.take(cases.primary), flat_above)
    rows = np.flatnonzero(np.isfinite(backup_s) & np.isfinite(primary_s))
    gain, offset = primary_s[rows] / backup_s[rows], margin_s / backup_s[rows]
    backup, primary = cases.backup[rows], cases.primary[rows]
    dial = _raised(backup, primary, gain, offset, lowest.dial, highest, step)
    fails = np.zeros(len(dial), dtype=bool)
    fails[backup[gain * dial[primary] + offset > dial[backup] * (1 + ROUNDING)]] = True
    fails[cases.backup[cases.due & np.isfinite(backup_s) & np.isinf(primary_s)]] = True
    return replace(lowest, dial=dial), fails


def _unit_times_s(cases: Cases, backup: Setting, primary: Setting, flat_above: float) -> tuple[Floats, Floats]:
    edge = primary.instantaneous_a * (1 + ROUNDING)
    scale = 1 / np.maximum(cases.primary_a / edge, 1)
    return (
        unit_time_s(backup.curve, scale * cases.backup_a / backup.pickup_a, flat_above),
        unit_time_s(primary.curve, scale * cases.primary_a / primary.pickup_a, flat_above),
    )


def _raised(
    backup: Ints, primary: Ints, gain: Floats, offset: Floats, lowest: Floats, highest: Floats, step: Floats
) -> Floats:
    """The least x, on its steps, with x[backup] >= gain x[primary] + offset or else at its highest."""
    values, moved, highest = lowest, np.ones(len(lowest), dtype=bool), np.maximum(highest, lowest)
    while len(rows := np.flatnonzero(moved[primary])):
        bound = np.zeros(len(values))
        np.maximum.at(bound, backup[rows], gain[rows] * values[primary[rows]] + offset[rows])
        raised = np.where(bound > values, np.clip(step_up(bound, step), values, highest), values)
        values, moved = raised, raised > values
    return values
