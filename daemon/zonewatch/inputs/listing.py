"""Lists and counts, as they stand in a sentence."""

from collections.abc import Collection, Sequence
from itertools import islice


def some(names: Collection[str], most: int = 5) -> str:
    """The first few, and how many more there are: "A, B and 3 more"; or all of them: "A, B"."""
    shown = ", ".join(islice(names, most))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def listed(words: Sequence[str], most: int | None = None) -> str:
    """As prose: "A, B and C", or "A, B and 3 more"."""
    if most is not None and len(words) > most:
        return some(words, most)
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(count: int, noun: str) -> str:
    """For a noun whose plural adds an s."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
