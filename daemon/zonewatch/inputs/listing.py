"""Lists and counts, as they stand in a sentence."""

from collections.abc import Collection, Sequence
from itertools import islice


def some(names: Collection[str], max_shown: int = 5) -> str:
    """The first few, and how many more there are: "A, B and 3 more"; or all of them: "A, B"."""
    shown = ", ".join(islice(names, max_shown))
    return f"{shown} and {len(names) - max_shown} more" if len(names) > max_shown else shown


def listed(words: Sequence[str], max_shown: int | None = None) -> str:
    """As prose: "A, B and C", or "A, B and 3 more"."""
    if max_shown is not None and len(words) > max_shown:
        return some(words, max_shown)
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(count: int, noun: str) -> str:
    """For a noun whose plural adds an s."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
