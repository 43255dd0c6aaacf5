"""What the intake returns: the outcome of a message, point quality, and snapshots of the real-time state."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, get_args

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.model import Grid
from zonewatch.inputs.printable import printable

Reason = Literal[
    "too_large", "too_deep", "malformed", "invalid", "unknown_topic", "unknown_id", "late", "no_birth", "rate_limit"
]
REASONS: tuple[Reason, ...] = get_args(Reason)
MAX_DETAIL = 300


class Rejection(NamedTuple):
    reason: Reason
    detail: str


class Switching(NamedTuple):
    """A change of `closed`, at the source's time where that is believable and else at ours."""

    breaker: int
    closed: bool
    time: float


class RebirthRequest(NamedTuple):
    """A message for the daemon to publish."""

    topic: str
    payload: bytes
    qos: int
    retain: bool


class InputAlarm(NamedTuple):
    """A fault of the inputs that deserves an alarm. `kind` and `element` identify it."""

    kind: str
    element: str
    text: str


class Refused(Exception):
    """A message, or one point of a batch, that we do not take."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason


@dataclass(slots=True)
class Receipt:
    points: int = 0
    spoiled: int = 0
    """The points whose value could not be read, and that are now of bad quality."""
    spoiled_measurements: int = 0
    no_known_breaker: bool = False
    """It is a scan of breakers, and the model has none of them. Its good meters do not make up for that."""
    rejections: list[Rejection] = field(default_factory=list)
    switchings: list[Switching] = field(default_factory=list)
    requests: list[RebirthRequest] = field(default_factory=list)

    def reject(self, reason: Reason, detail: str) -> None:
        """Keep the first rejection for each reason, so that one batch cannot flood the log."""
        if all(rejection.reason != reason for rejection in self.rejections):
            self.rejections.append(Rejection(reason, printable(detail[: MAX_DETAIL + 1], MAX_DETAIL)))


class PointQuality(IntEnum):
    """The quality of a breaker's state: good, or why the breaker may not be as it is taken to be."""

    GOOD = 0
    UNHEARD = 1
    BAD_QUALITY = 2
    INTERMEDIATE = 3
    FAULTY = 4
    STALE = 5
    CHATTERING = 6

    @property
    def words(self) -> str:
        """Completes "breaker X ..."."""
        return _QUALITY_WORDS[self]

    @property
    def channel_words(self) -> str:
        """Completes "channel X, which ..."."""
        own = {PointQuality.UNHEARD: "has not been reported", PointQuality.CHATTERING: "is flapping"}
        return own.get(self, self.words)


_QUALITY_WORDS = (
    "is as reported",
    "has not been reported and is taken in its normal state",
    "is reported with bad quality",
    "is between its positions",
    "reports a faulty position",
    "has a stale report",
    "is chattering",
)


def switchgear_quality(grid: Grid, quality: Ints) -> Ints:
    """The qualities on which trust in the topology rests. A line end without a breaker counts once it is reported."""
    counts = grid.breakers.is_switchgear | (quality != PointQuality.UNHEARD)
    counts[grid.breakers.channels] = False
    return np.asarray(quality[counts])


@dataclass(frozen=True, eq=False)
class RealTimeSnapshot:
    """A copy of the real-time state. Its arrays are read-only and never change."""

    revision: int
    closed: Bools
    """Per breaker: the last position that was believed, or else the normal one."""
    quality: Ints
    """Per breaker, a `PointQuality`."""
    measurements: Measurements
    last_known: Measurements
    """As `measurements`, but a point that went stale or bad keeps its last good value."""
    lost_measurements: int
    """How many points have such a value."""
    share_since_switching: float
    """The share of `measurements` that arrived after the last switching; 1 if there are none."""
    active_group: Ints
    """Per distance relay; 0 is unknown."""
    overcurrent_group: Ints
    """Likewise per overcurrent relay."""
    distrust: str = ""
    """Why the inputs can earn no all-clear, whatever the qualities say; empty if they can."""
