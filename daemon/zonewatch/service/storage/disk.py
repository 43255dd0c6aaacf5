"""A thread for calls to a disk that may hang. Unlike a thread pool's, it does not keep the process from ending."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

PATIENCE_S = 2.0
"""A disk that takes longer than this over one write is reported, and is no longer waited for."""
PATIENCE_AT_STOP_S = 5.0
HUNG = f"the disk does not answer within {PATIENCE_S:g} s"


class DiskThread(Executor):
    """Runs blocking calls one at a time, in order."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    async def call(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self, work)

    def submit(self, work: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        if self._thread.ident is None:
            self._thread.start()
        future: Future[T] = Future()
        self._calls.put((future, lambda: work(*arguments, **named)))
        return future

    def stop(self) -> None:
        """End the thread after the calls that are queued, without waiting for them."""
        self._calls.put(None)

    def _serve(self) -> None:
        for future, work in iter(self._calls.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)
