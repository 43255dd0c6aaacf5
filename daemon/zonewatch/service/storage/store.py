"""The state store, with history and outbox. State is held in memory and mirrored to SQLite, so a disk may fail."""

import asyncio
import json
import secrets
import sqlite3
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, TypeVar

import structlog

from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.jsontext import to_json
from zonewatch.service.clock import Clock
from zonewatch.service.storage.database import Database, Transaction, is_corruption
from zonewatch.service.storage.disk import HUNG, PATIENCE_AT_STOP_S, PATIENCE_S, DiskThread
from zonewatch.service.storage.losses import damage_text, value_label
from zonewatch.service.storage.recovery import Contents, read_contents, rebuild
from zonewatch.service.storage.retention import DAY_S
from zonewatch.service.storage.rows import HistoryEntry, OutboxMessage
from zonewatch.service.tasks import until_first, woken

T = TypeVar("T")
log = structlog.get_logger()

MAX_OUTBOX = 100_000
MAX_HISTORY_IN_MEMORY = 20_000
MAX_HISTORY_ON_DISK = 5_000_000
_RETRY_S = 2.0
_PRUNE_S = 600.0
_HISTORY_WAIT_S = 5.0
_FAILURES = (sqlite3.Error, OSError, ValueError)


class StateStore:
    def __init__(self, path: Path | None, history_days: float, clock: Clock) -> None:
        """Load the file. Raises InputError if it cannot be read at all, since a start would then overwrite it."""
        self._clock = clock
        self.path, self.history_days = path, history_days
        self.failure: str | None = None
        """Why writing fails now."""
        self.losses: list[str] = []
        """A sentence for each loss of stored state that is yet to be reported."""
        self.outbox_ready = asyncio.Event()
        self._database: Database | None = None
        self._aside: Path | None = None
        """The name for a damaged file that is yet to be replaced."""
        self._file_is_ours = False
        """Whether the file was loaded or begun here, so that writing to it loses nothing."""
        self._thread = DiskThread("store")
        self._state: dict[tuple[str, str], str] = {}
        self._outbox: deque[OutboxMessage] = deque(maxlen=MAX_OUTBOX)
        self._batch = Transaction()
        self._dirty = asyncio.Event()
        self._writing = asyncio.Lock()
        self._next_write: asyncio.Task[None] | None = None
        self._load()
        self._seq = self._released = self._written = self._outbox[-1].seq if self._outbox else 0

    def get(self, kind: str) -> dict[str, Any]:
        return {key: json.loads(value) for (its_kind, key), value in self._state.items() if its_kind == kind}

    def read(self, kind: str, parse: Callable[[str, Any], T]) -> dict[str, T]:
        """The values of one kind as `parse(key, value)` gives them. One that it raises on is set aside and reported."""
        parsed = {}
        for key, value in self.get(kind).items():
            try:
                parsed[key] = parse(key, value)
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, InputError) as error:
                self.set_aside(kind, key, error)
        return parsed

    def set_aside(self, kind: str, key: str, error: Exception) -> None:
        """Move a value that cannot be used to the kind `unread`, and report its loss."""
        log.error("stored value set aside", kind=kind, key=key, reason=str(error)[:300])
        self.put_json("unread", f"{kind}/{key}", self._state[kind, key])
        self.put(kind, key, None)
        self.losses.append(f"What was stored as {value_label(kind, key)} cannot be read, and is set aside.")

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
        if self.failure:
            del self._batch.history[:-MAX_HISTORY_IN_MEMORY]
        self._dirty.set()

    def post(self, topic: str, payload: str, retain: bool) -> None:
        """Queue a message. It leaves once what was stored before it is on disk, or the disk has failed or hangs."""
        self._seq += 1
        self._outbox.append(OutboxMessage(self._seq, topic, payload, retain))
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
        if self.failure == HUNG or self._database is None:
            raise OSError(f"the history cannot be read ({self.failure})")
        database = self._database
        known = len(database.damaged_history)
        try:
            async with asyncio.timeout(_HISTORY_WAIT_S):
                entries = await self._thread.call(lambda: database.history(limit, name, before))
        except _FAILURES as error:
            self._note_corruption(error)
            raise OSError(f"the history cannot be read ({str(error) or HUNG})") from error
        if count := len(database.damaged_history) - known:
            self.losses.append(f"Damage has made {count} of the history's entries unreadable, and they are left out.")
        return entries

    async def run(self) -> None:
        await until_first(self._keep_writing(), self._keep_pruning())

    async def prune(self) -> None:
        max_count = MAX_HISTORY_ON_DISK if self.path else MAX_HISTORY_IN_MEMORY
        if database := self._database:
            with suppress(*_FAILURES):
                await self._thread.call(lambda: database.prune(self._clock.now(), DAY_S * self.history_days, max_count))

    async def flush(self) -> None:
        """Write what has changed, and release the messages posted so far. It waits little for a disk that hangs."""
        seq = self._seq
        write = self._write_soon()
        if self.failure != HUNG:
            await asyncio.wait([write], timeout=PATIENCE_S)
            if write.done():
                write.result()
            else:
                self._fail(HUNG)
        self._release(seq)

    def release_all(self) -> None:
        """Let every posted message leave, whether or not it is on disk: for a stop that cannot wait."""
        self._release(self._seq)

    async def close(self) -> None:
        try:
            async with asyncio.timeout(PATIENCE_AT_STOP_S):
                await self._write_soon()
                await self._thread.call(self._close_database)
        except TimeoutError:
            self._fail(HUNG)
        if self.failure:
            log.error("the latest state is not stored", file=str(self.path), reason=self.failure)
        self._thread.stop()

    async def _keep_writing(self) -> None:
        while True:
            await self.flush()
            await woken(self._dirty, _RETRY_S)

    async def _keep_pruning(self) -> None:
        while True:
            await self._clock.sleep(_RETRY_S)
            await self.prune()
            await self._clock.sleep(_PRUNE_S)

    def _release(self, up_to: int) -> None:
        self._released = max(self._released, up_to)
        self.outbox_ready.set()

    def _write_soon(self) -> asyncio.Task[None]:
        """The write that will hold every change so far. At most one waits behind the one that is under way."""
        if self._next_write is None:
            self._next_write = asyncio.create_task(self._write_in_turn())
        return self._next_write

    async def _write_in_turn(self) -> None:
        async with self._writing:
            self._next_write = None
            seq = self._seq
            if self._batch or seq > self._written or self.failure or self._aside or self._database is None:
                await self._write(self._take_batch(), seq)
            self._release(seq)

    def _take_batch(self) -> Transaction:
        batch, self._batch = self._batch, Transaction()
        if self._aside:
            batch.state.update(self._state)
            self._written = 0
        if self.failure:  # Only a real write shows that the disk has mended.
            batch.state["storage", "retried_at"] = to_json(self._clock.now())
        batch.messages = list(takewhile(lambda message: message.seq > self._written, reversed(self._outbox)))
        batch.sent_up_to = self._outbox[0].seq - 1 if self._outbox else self._seq
        return batch

    async def _write(self, batch: Transaction, seq: int) -> None:
        start = self._clock.monotonic()
        aside = self._aside
        try:
            await self._thread.call(lambda: self._replace_file(aside, batch) if aside else self._open().write(batch))
        except _FAILURES as error:
            self._fail(str(error))
            self._note_corruption(error)
            self._batch.state = batch.state | self._batch.state
            self._batch.history = (batch.history + self._batch.history)[-MAX_HISTORY_IN_MEMORY:]
            return
        self._written = seq
        if aside:
            self._aside = None
            self._dirty.set()
        if self.failure != HUNG or self._clock.monotonic() - start < PATIENCE_S:
            self.failure = None

    def _load(self) -> None:
        try:
            if self.path is None or not self.path.exists():
                return
            found = read_contents(self.path)
        except (sqlite3.Error, OSError) as error:
            remedy = "Mend the disk or the permissions, or move the file away to start without it."
            raise InputError(Problem(f"cannot be read ({error})", str(self.path), remedy=remedy)) from None
        self._file_is_ours = True
        self._state = found.state
        self._outbox.extend(found.messages)
        if found.damaged:
            self._note_damage(self.path, found)

    def _open(self) -> Database:
        if self._database is None:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            database = Database(self.path)
            if not self._file_is_ours and database.holds_state():
                database.close()
                raise OSError("a state file has appeared since the start, and only a restart loads it")
            self._database = database
            self._file_is_ours = True
        return self._database

    def _replace_file(self, aside: Path, batch: Transaction) -> None:
        assert self.path is not None
        self._close_database()
        rebuild(self.path, aside, batch)
        with suppress(*_FAILURES):  # The batch is stored. The next write opens the file again, and reports a failure.
            self._open()

    def _close_database(self) -> None:
        database, self._database = self._database, None
        if database:
            with suppress(*_FAILURES):
                database.close()

    def _fail(self, reason: str) -> None:
        if reason != self.failure:
            log.error("storage failed", file=str(self.path), reason=reason)
        self.failure = reason

    def _note_corruption(self, error: Exception) -> None:
        if self.path and self._aside is None and is_corruption(error):
            self._note_damage(self.path, Contents(broken=True))

    def _note_damage(self, path: Path, found: Contents) -> None:
        self._aside = path.with_name(f"{path.name}.damaged-{int(self._clock.now())}-{secrets.token_hex(2)}")
        self.losses.append(damage_text(found, self._aside.name))
        log.error("state file damaged", kept_as=str(self._aside), lost=found.lost_keys, rows=dict(found.lost_rows))
        self._dirty.set()
