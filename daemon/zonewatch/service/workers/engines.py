"""An incremental engine that is rebuilt in the background, in the gaps between urgent studies."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, Self, TypeVar

from zonewatch.grid.snapshot import Snapshot


class Rebasable(Protocol):
    def rebased(self, snapshot: Snapshot, pause: Callable[[], None], /) -> Self: ...


Engine = TypeVar("Engine", bound=Rebasable)

_LONGEST_PAUSE_S = 0.5
_one_at_a_time = threading.Lock()
_nothing_urgent = threading.Event()
_nothing_urgent.set()


@contextmanager
def urgent() -> Iterator[None]:
    """Mark an urgent study. A rebuild waits at its next pause, since sharing the interpreter doubles the time."""
    _nothing_urgent.clear()
    try:
        yield
    finally:
        _nothing_urgent.set()


def give_way() -> None:
    """Wait until the urgent study is over, if there is one."""
    if not _nothing_urgent.is_set() and not _nothing_urgent.wait(_LONGEST_PAUSE_S):
        _nothing_urgent.set()  # The study may be waiting for a lock that this thread holds.


class RebasingEngine(Generic[Engine]):
    """The holder of an engine, which it builds on first use. A build that fails is tried again on the next."""

    def __init__(self, build: Callable[[], Engine]) -> None:
        self._build = build
        self._engine: Engine | None = None
        self._building = threading.Lock()

    @property
    def engine(self) -> Engine:
        with self._building:
            if self._engine is None:
                self._engine = self._build()
            return self._engine

    def renew(self, snapshot: Snapshot) -> None:
        """Start a rebuild, unless one is running. The old engine stays right meanwhile, only slower."""
        if _one_at_a_time.acquire(blocking=False):
            threading.Thread(target=self._rebase, args=(self.engine, snapshot), daemon=True).start()

    def _rebase(self, engine: Engine, snapshot: Snapshot) -> None:
        try:
            self._engine = engine.rebased(snapshot, give_way)
        finally:
            _one_at_a_time.release()
