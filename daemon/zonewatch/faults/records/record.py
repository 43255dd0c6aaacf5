"""A COMTRADE record in memory (IEEE C37.111, revisions 1991 to 2013)."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from zonewatch.grid.arrays import Floats

BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


@dataclass(frozen=True)
class Channel:
    """An analog channel."""

    number: int
    name: str
    phase: str
    circuit: str
    unit: str
    skew_s: float = 0.0


@dataclass(frozen=True, eq=False)
class FaultRecord:
    file: str
    station: str
    device: str
    frequency_hz: float
    """As declared; 0 where it is not."""
    start: datetime | None
    """The time of the first sample. It has an offset only where the record gives one."""
    time_s: Floats
    channels: tuple[Channel, ...]
    values: Floats
    """By channel and sample: primary values in the channel's unit, NaN where one is missing."""
    notes: tuple[str, ...] = ()


def row_type(data_type: str, analog: int, status: int) -> np.dtype[np.void]:
    """One sample of a binary DAT file. Status channels are packed sixteen to a word."""
    words = -(-status // 16)
    return np.dtype(
        [("n", "<u4"), ("stamp", "<u4"), ("analog", BINARY_TYPES[data_type], (analog,)), ("status", "<u2", (words,))]
    )
