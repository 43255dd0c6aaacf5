"""How old a record is, judged so that a clock which jumps cannot erase the records."""

from collections.abc import Callable

DAY_S = 86400.0


def longest_gap_s(keep_s: float) -> float:
    """The longest time without a record that counts towards an age. A longer one may be a jump of the clock."""
    return min(keep_s, max(DAY_S, keep_s / 10))


def expiry_time(
    now: float, keep_s: float, first_from: Callable[[float], float | None], last_before: Callable[[float], float | None]
) -> float | None:
    """The time before which records are older than `keep_s`, or None if none is. Long gaps add nothing to an age.

    `first_from` gives the time of the first record at or after a time, and `last_before` that of the last before it.
    """
    gap_s = longest_gap_s(keep_s)
    reached = now
    while (previous := last_before(reached)) is not None:
        first = first_from(reached - gap_s)
        if first is not None and first < reached:
            if reached - first >= keep_s:
                return reached - keep_s
            keep_s -= reached - first
            previous = first
        reached = previous
    return None
