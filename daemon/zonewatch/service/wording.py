"""Sentences for operators."""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.labels import breaker_label
from zonewatch.grid.model import Grid
from zonewatch.inputs.listing import listed


def switching_text(grid: Grid, before: Bools, after: Bools) -> str:
    parts = []
    for changed, verb in ((before & ~after, "opened"), (after & ~before, "closed")):
        if labels := list(dict.fromkeys(breaker_label(grid, number) for number in np.flatnonzero(changed).tolist())):
            parts.append(f"{listed(labels, 2)} {verb}")
    return sentence("; ".join(parts))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_clause(text: str, clause: str) -> str:
    """Add to a sentence, keeping it one."""
    return f"{text.rstrip('.')}; {clause}."
