"""Teleprotection channels as points: the words for their two states, and the hold on one that flaps."""

from collections import deque
from typing import Literal, get_args

UpWord = Literal["up", "ok", "healthy", "in_service", "available", "normal", "restored"]
DownWord = Literal["down", "lost", "failed", "fail", "faulty", "out_of_service", "unavailable"]
ChannelWord = Literal[UpWord, DownWord]
IS_UP: dict[str, bool] = dict.fromkeys(get_args(UpWord), True) | dict.fromkeys(get_args(DownWord), False)
FLAP_LOSSES = 3


def channel_word(in_service: bool) -> str:
    return "up" if in_service else "down"


class Flapping:
    """The channels that were lost too often in a short time. Each is taken as lost until it has stopped changing."""

    def __init__(self, steady_s: float) -> None:
        self._steady_s = steady_s
        self._losses: dict[int, deque[float]] = {}
        self.changed_at: dict[int, float] = {}
        """By the number of each channel that flaps, when it last changed."""

    def note(self, row: int, in_service: bool, now: float) -> None:
        """Count a change of state."""
        losses = self._losses.setdefault(row, deque(maxlen=FLAP_LOSSES))
        if not in_service:
            losses.append(now)
        if row in self.changed_at or (len(losses) == FLAP_LOSSES and now - losses[0] < self._steady_s):
            self.changed_at[row] = now

    def release(self, now: float) -> bool:
        """Believe again those that have been steady, and say whether there were any."""
        steady = [row for row, at in self.changed_at.items() if abs(now - at) >= self._steady_s]
        for row in steady:
            del self.changed_at[row]
        return bool(steady)
