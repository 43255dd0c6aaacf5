"""Zone 2 delays such that each group that overlaps a neighbour is slower than every group of that neighbour."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.distance.stored_groups import StoredGroups


def graded_delays(stored: StoredGroups, relay: Ints, column: Ints, neighbour: Ints, in_normal: Bools) -> Floats:
    """[relay, group - 1], from one row for each overlap in each topology. A neighbour of -1 has a plain zone 2.

    Overlaps are taken one by one: those of the normal topology first, then the most frequent. One is passed over where
    it would take a delay beyond `max_t2_s`, as the last of a ring always does.
    """
    options, t2_s = stored.options, stored.t2_s.copy()
    overlaps, which = np.unique(np.column_stack([relay, column, neighbour]), axis=0, return_inverse=True)
    weight = np.bincount(which.ravel(), np.where(in_normal, len(relay), 1), len(overlaps))
    behind: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for row, group, ahead in overlaps[np.argsort(-weight, kind="stable")].tolist():
        behind[ahead].append((row, group))
        raised = _raised(t2_s, behind, (row, group), t2_s[ahead].max() if ahead >= 0 else options.t2_s, stored)
        if raised is None:
            behind[ahead].pop()
            continue
        for place, delay_s in raised.items():
            t2_s[place] = delay_s
    return t2_s


def _raised(
    t2_s: Floats, behind: dict[int, list[tuple[int, int]]], first: tuple[int, int], ahead_s: float, stored: StoredGroups
) -> dict[tuple[int, int], float] | None:
    """The delays that must grow for this group to wait out `ahead_s`, and for those behind it to wait in turn."""
    raised: dict[tuple[int, int], float] = {}
    due = [(first, ahead_s)]
    while due:
        place, ahead_s = due.pop()
        needed_s = round(float(ahead_s) + stored.options.grading_step_s, 9)
        if needed_s > stored.options.max_t2_s:
            return None
        if needed_s > raised.get(place, t2_s[place]):
            raised[place] = needed_s
            due += [(other, needed_s) for other in behind[place[0]]]
    return raised
