"""The settle timer, which decides when breaker states have stood long enough to advise on."""

from zonewatch.grid.arrays import Bools

_PATIENCE = 5


class Settling:
    """Defers advice until no breaker has moved for `settle_s`, so that a reclose or a burst gives one answer.

    A grid that never comes to rest must still be advised. After several such periods, the breakers that have stood
    are taken as they are, and those that still move as they last stood. Chattering ones, and
    channels, hold nothing up.
    """

    def __init__(self, closed: Bools, settle_s: float, now: float) -> None:
        self.closed = closed
        """The states that were last acted on."""
        self._settle_s = settle_s
        self._moved_at: dict[int, float] = {}
        self._rest_from = self._unrest_from = now

    def moved(self, breaker: int, now: float, alone: bool = False) -> None:
        """Note a move. One that settles `alone` does not defer the others."""
        self._moved_at[breaker] = now
        if not alone:
            self.stirred(now)

    def stirred(self, now: float) -> None:
        if self.at_rest(now):
            self._unrest_from = now
        self._rest_from = now

    def rested_s(self, now: float) -> float:
        return now - self._rest_from

    def at_rest(self, now: float) -> bool:
        return self.rested_s(now) >= self._settle_s

    def wait_s(self, now: float) -> float:
        return max(0.0, min(self._rest_from + self._settle_s, self._unrest_from + _PATIENCE * self._settle_s) - now)

    def settle(self, closed: Bools, now: float) -> Bools:
        """The states to act on, given the present ones."""
        self._moved_at = {breaker: at for breaker, at in self._moved_at.items() if now < at + self._settle_s}
        moving, settled = list(self._moved_at), closed.copy()
        settled[moving] = self.closed[moving]
        self.closed, self._unrest_from = settled, now
        return settled
