"""Abnormal states that were reported under ids which a new model lacks, and the new ids that may stand for them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zonewatch.grid.arrays import Ints

PointKind = Literal["breaker", "channel", "relay"]


@dataclass(frozen=True, eq=False)
class Unmatched:
    """Those of one kind of point. A rename cannot be told from a removal and an addition, so only reports settle it."""

    kind: PointKind
    entries: dict[str, tuple[Any, ...]]
    """By old id, as a checkpoint holds them. The first cell is the state: closed or not, or the group."""
    new_rows: Ints
    """The points of this kind that the old model lacked."""
    new_ids: list[str]
    normal: NDArray[Any]
    """The state in which each of those is taken until it is reported."""

    def is_resolved(self, reported: NDArray[np.bool_], states: NDArray[Any]) -> bool:
        """Whether all new points are reported, or as many of them in an abnormal state as were lost in it."""
        found = Counter(states[reported & (states != self.normal)].tolist())
        return bool(reported.all()) or Counter(entry[0] for entry in self.entries.values()) <= found
