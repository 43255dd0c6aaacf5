"""The state store, with history and outbox. State is held in memory and mirrored to SQLite, so a disk may fail."""

import asyncio
import json
import sqlite3
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, TypeVar

import structlog

from zonewatch.inputs.jsontext import to_json
from zonewatch.service.clock import Clock
from zonewatch.service.storage.database import (
    Database,
    HistoryEntry,
    OutboxMessage,
    Transaction,
    is_corruption,
    set_aside,
)
from zonewatch.service.tasks import woken

T = TypeVar("T")
log = structlog.get_logger()

MAX_OUTBOX = 100_000
MAX_HISTORY_IN_MEMORY = 20_000
MAX_HISTORY_ON_DISK = 5_000_000
_RETRY_S = 2.0
_PRUNE_S = 600.0
_FAILURES = (sqlite3.Error, OSError, ValueError)


class StateStore:
    def __init__(self, path: Path | None, history_days: float, clock: Clock) -> None:
        self._clock = clock
        self.path, self.history_days = path, history_days
        self.failure: str | None = None
        """Why writing fails now."""
        self.damaged: Path | None = None
        """Where a damaged file was put."""
        self.outbox_ready = asyncio.Event()
        self._database: Database | None = None
        self._thread = ThreadPoolExecutor(1, "store")
        self._state: dict[tuple[str, str], str] = {}
        self._outbox: deque[OutboxMessage] = deque(maxlen=MAX_OUTBOX)
        self._batch = Transaction()
        self._dirty = asyncio.Event()
        self._writing = asyncio.Lock()
        self._load()
        self._seq = self._released = self._outbox[-1].seq if self._outbox else 0

    def get(self, kind: str) -> dict[str, Any]:
        return {key: json.loads(value) for (its_kind, key), value in self._state.items() if its_kind == kind}

    def put(self, kind: str, key: str, value: Any) -> None:
        """Keep a value, or with None forget it."""
        self.put_json(kind, key, None if value is None else to_json(value))

    def put_json(self, kind: str, key: str, text: str | None) -> None:
        if text == self._state.get((kind, key)):
            return
        if text is None:
            del self._state[kind, key]
        else:
            self._state[kind, key] = text
        self._batch.state[kind, key] = text
        self._dirty.set()

    def remember(self, entry: HistoryEntry) -> None:
        self._batch.history.append(entry)
        self._dirty.set()

    def post(self, topic: str, payload: str, retain: bool) -> None:
        """Queue a message. It leaves only after what was stored before it is on disk, or has failed to get there."""
        self._seq += 1
        message = OutboxMessage(self._seq, topic, payload, retain)
        self._outbox.append(message)
        self._batch.messages.append(message)
        self._dirty.set()

    @property
    def outbox_size(self) -> int:
        return len(self._outbox)

    def next_messages(self, max_count: int) -> list[OutboxMessage]:
        return list(takewhile(lambda message: message.seq <= self._released, islice(self._outbox, max_count)))

    def sent(self, up_to: int) -> None:
        while self._outbox and self._outbox[0].seq <= up_to:
            self._outbox.popleft()
        self._batch.sent_up_to = up_to
        self._dirty.set()

    async def history(
        self, limit: int, name: str | None = None, before: int | None = None
    ) -> list[tuple[int, HistoryEntry]]:
        """Read the history, newest first. Raises OSError where it cannot be read."""
        await self.flush()
        try:
            return await self._in_thread(lambda: self._open().history(limit, name, before))
        except _FAILURES as error:
            raise OSError(f"the history cannot be read ({error})") from error

    async def run(self) -> None:
        next_prune = 0.0
        while True:
            await woken(self._dirty, _RETRY_S)
            await self.flush()
            if self._clock.monotonic() > next_prune:
                next_prune = self._clock.monotonic() + _PRUNE_S
                await self.prune()

    async def prune(self) -> None:
        max_count = MAX_HISTORY_ON_DISK if self.path else MAX_HISTORY_IN_MEMORY
        if database := self._database:
            with suppress(*_FAILURES):
                await self._in_thread(lambda: database.prune(self._clock.now() - 86400 * self.history_days, max_count))

    async def flush(self) -> None:
        await asyncio.shield(self._flush())

    async def close(self) -> None:
        await self.flush()
        if self._database:
            await self._in_thread(self._database.close)
        self._thread.shutdown()

    async def _flush(self) -> None:
        async with self._writing:
            self._dirty.clear()
            batch, self._batch, seq = self._batch, Transaction(), self._seq
            if self._outbox:
                batch.sent_up_to = self._outbox[0].seq - 1 if batch else 0
            if batch or self.failure:
                await self._write(batch)
            self._released = seq
            self.outbox_ready.set()

    async def _write(self, batch: Transaction) -> None:
        if self._database is None:
            batch.state, batch.messages = {**batch.state, **self._state}, list(self._outbox)
        try:
            await self._in_thread(lambda: self._open().write(batch))
            self.failure = None
        except _FAILURES as error:
            self._fail(error)
            newer = self._batch
            self._batch = Transaction(
                batch.state | newer.state,
                (batch.history + newer.history)[-MAX_HISTORY_IN_MEMORY:],
                list(self._outbox),
                max(batch.sent_up_to, newer.sent_up_to),
            )

    def _load(self) -> None:
        try:
            self._state, messages = self._open().load()
            self._outbox.extend(messages)
        except _FAILURES as error:
            self._fail(error)
            self._database = None

    def _open(self) -> Database:
        if self._database is None:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = Database(self.path)
        return self._database

    def _fail(self, error: Exception) -> None:
        if str(error) != self.failure:
            log.error("storage failed", file=str(self.path), reason=str(error))
        self.failure = str(error)
        if self.path and is_corruption(error):
            with suppress(*_FAILURES):
                database, self._database = self._database, None
                if database:
                    database.close()
                self.damaged = set_aside(self.path, self._clock.now())
                self.failure = None
                self._dirty.set()

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)
