"""An incremental engine that renews itself in the background."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Protocol, Self, TypeVar

from zonewatch.grid.snapshot import Snapshot


class Rebasable(Protocol):
    def rebased(self, snapshot: Snapshot, /) -> Self: ...


Engine = TypeVar("Engine", bound=Rebasable)

_one_at_a_time = threading.Lock()


class Renewing(Generic[Engine]):
    """Builds its engine on first use. A build that fails is tried again on the next."""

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
            threading.Thread(target=self._rebase, args=(snapshot,), daemon=True).start()

    def _rebase(self, snapshot: Snapshot) -> None:
        try:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 5)
            self._engine = self.engine.rebased(snapshot)
        finally:
            _one_at_a_time.release()
