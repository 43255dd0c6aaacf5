"""Time grading: the least delays with which each zone waits out those that it overlaps."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.rows import ArrayRows

NO_RELAY = -1
"""In place of a primary zone: protection that is not in the tables, and takes as long as a plain zone 2."""


@dataclass(frozen=True, eq=False)
class Waits(ArrayRows):
    """Zones that must wait for others. A zone is numbered relay x 3 + zone - 1."""

    backup: Ints
    primary: Ints
    wait_s: Floats
    weight: Floats
    """Where not all can be kept, as in a ring, those with the greatest sum of weights are."""


def graded_delays(count: int, waits: Waits, options: ProtectionOptions) -> Floats:
    """[relay, zone], in whole grading steps from the configured delays.

    Waits are taken one by one. One is passed over where it would take any delay beyond its limit.
    """
    t_s = [0.0, options.t2_s, options.t3_s] * count + [options.t2_s]
    limits_s = 0.0, options.max_t2_s, max(options.max_t3_s, options.t3_s)
    rows = np.column_stack([waits.backup, waits.primary, np.round(1e3 * waits.wait_s)]).astype(np.intp)
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    weight = np.bincount(which.ravel(), waits.weight, len(distinct))
    behind: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for backup, primary, wait_ms in distinct[np.argsort(-weight, kind="stable")].tolist():
        behind[primary].append((backup, wait_ms / 1e3))
        raised = _raised(t_s, behind, backup, t_s[primary] + wait_ms / 1e3, limits_s, options.grading_step_s)
        if raised is None:
            behind[primary].pop()
        for zone, delay_s in (raised or {}).items():
            t_s[zone] = delay_s
    return np.reshape(t_s[:-1], (count, 3))


def _raised(
    t_s: list[float],
    behind: dict[int, list[tuple[int, float]]],
    first: int,
    needed_s: float,
    limits_s: tuple[float, ...],
    step_s: float,
) -> dict[int, float] | None:
    """The delays that must grow for this zone to take `needed_s`, and for those behind it to wait in turn."""
    raised: dict[int, float] = {}
    due = [(first, needed_s)]
    while due:
        zone, needed_s = due.pop()
        delay_s = raised.get(zone, t_s[zone])
        if (steps := math.ceil((needed_s - delay_s) / step_s - 1e-6)) > 0:
            raised[zone] = delay_s = round(delay_s + steps * step_s, 9)
            if delay_s > limits_s[zone % 3] + 1e-9:
                return None
            due += [(other, delay_s + wait_s) for other, wait_s in behind[zone]]
    return raised
