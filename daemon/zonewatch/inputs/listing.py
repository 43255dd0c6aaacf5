"""Long lists, shortened for a sentence."""

from collections.abc import Sequence


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few, and how many more there are."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
