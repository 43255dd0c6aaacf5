"""Writes every input to files that `zonewatch replay` reads. Each file opens with the state that it starts from."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from zonewatch.config.sections import ServiceOptions
from zonewatch.service.clock import Clock
from zonewatch.service.storage.disk import HUNG, PATIENCE_AT_STOP_S, PATIENCE_S, DiskThread
from zonewatch.service.storage.retention import DAY_S, expiry_time, longest_gap_s
from zonewatch.telemetry import journal

Checkpoint = Callable[[float], list[tuple[str, bytes]]]
"""Given the time, the topics and payloads that recreate the real-time state."""

_FLUSH_S = 0.5
_FILE_S = 3600.0
_FILES_IN_QUOTA = 10
_MAX_WAITING_BYTES = 50_000_000


class JournalWriter:
    def __init__(
        self, folder: Path, options: ServiceOptions, header: bytes, checkpoint: Checkpoint, clock: Clock
    ) -> None:
        self._clock = clock
        self.folder, self.options = folder, options
        self.failure: str | None = None
        self._header, self._checkpoint = header, checkpoint
        self._waiting: list[bytes] = []
        self._file: Path | None = None
        self._opened, self._size = 0.0, 0
        self._waiting_bytes = 0
        self._thread = DiskThread("journal")
        self._write: asyncio.Task[None] | None = None
        self._found_old_at: dict[Path, float] = {}

    def add(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        """Record a message. Call it before the intake sees it, since a new file starts from the state before it."""
        if self._file is None or (self.failure == HUNG and self._waiting_bytes > _MAX_WAITING_BYTES):
            self._begin(now)
        self._waiting.append(journal.line(now, topic, payload, retained))
        self._waiting_bytes += len(self._waiting[-1])

    async def run(self) -> None:
        while True:
            await self._clock.sleep(_FLUSH_S)
            self._write = asyncio.create_task(self._flush())
            await asyncio.wait([self._write], timeout=PATIENCE_S)
            if not self._write.done():
                self.failure = HUNG
            await asyncio.shield(self._write)

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_AT_STOP_S):
                if self._write:
                    await self._write
                await self._flush()
        self._thread.stop()

    async def _flush(self) -> None:
        file, lines, self._waiting = self._file, self._waiting, []
        self._waiting_bytes = 0
        if file is None or not lines:
            return
        if abs(self._clock.now() - self._opened) > _FILE_S or self._size > self._quota_bytes / _FILES_IN_QUOTA:
            self._file = None
        try:
            size = await self._thread.call(lambda: self._append(file, lines))
            self._size, self.failure = size if file == self._file else 0, None
        except OSError as error:
            # What follows a torn line could not be read, so go on in a new file.
            self.failure, self._file, self._waiting = error.strerror or str(error), None, []

    @property
    def _quota_bytes(self) -> float:
        return 1e6 * self.options.max_journal_mb

    def _begin(self, now: float) -> None:
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(now))
        self._file, self._opened, self._size = self.folder / f"{stamp}.{int(now % 1 * 1e6):06d}Z.jsonl", now, 0
        self._waiting = [journal.line(now, topic, payload, True) for topic, payload in self._checkpoint(now)]
        self._waiting_bytes = 0

    def _append(self, file: Path, lines: list[bytes]) -> int:
        new = not file.exists()
        if new:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._prune()
        try:
            with file.open("ab") as stream:
                stream.write(self._header if new else b"")
                stream.write(b"".join(lines))
                return stream.tell()
        except OSError:
            if new:
                file.unlink(missing_ok=True)
            raise

    def _prune(self) -> None:
        room = self._quota_bytes * (1 - 1 / _FILES_IN_QUOTA)
        files = sorted(self.folder.glob("*Z.jsonl"), reverse=True)
        expired = self._expired(files)
        for file in files:
            room -= file.stat().st_size
            if room < 0 or file in expired:
                file.unlink()

    def _expired(self, files: list[Path]) -> set[Path]:
        """The files that are older than `journal_days`."""
        keep_s = DAY_S * self.options.journal_days
        begun = {file: at for file in files if (at := _begun_at(file)) is not None}
        times = sorted(begun.values())
        expiry = expiry_time(
            self._clock.now(),
            keep_s,
            lambda at: times[place] if (place := bisect_left(times, at)) < len(times) else None,
            lambda at: times[place - 1] if (place := bisect_left(times, at)) else None,
        )
        if expiry is None:
            return set()
        old = {file for file, at in begun.items() if at + _FILE_S < expiry}
        # A file that is far older may be a new one from a clock that was behind, so it is kept for a whole term.
        now = self._clock.monotonic()
        far_older = (file for file in old if begun[file] + _FILE_S < expiry - longest_gap_s(keep_s))
        self._found_old_at = {file: self._found_old_at.get(file, now) for file in far_older}
        return old - {file for file, found_at in self._found_old_at.items() if now - found_at < keep_s}


def _begun_at(file: Path) -> float | None:
    try:
        return datetime.strptime(file.name, "%Y%m%dT%H%M%S.%f%z.jsonl").timestamp()
    except ValueError:
        return None
