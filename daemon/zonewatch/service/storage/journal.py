"""Writes every input to files that `zonewatch replay` reads. Each file opens with the state that it starts from."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from zonewatch.config.sections import ServiceOptions
from zonewatch.service.clock import Clock
from zonewatch.telemetry import journal

Checkpoint = Callable[[float], list[tuple[str, bytes]]]
"""Given the time, the topics and payloads that recreate the real-time state."""

_FLUSH_S = 0.5
_FILE_S = 3600.0
_FILES_IN_QUOTA = 10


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
        self._writing = asyncio.Lock()

    def add(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        """Record a message. Call it before the intake sees it, since a new file starts from the state before it."""
        if self._file is None:
            self._begin(now)
        self._waiting.append(journal.line(now, topic, payload, retained))

    async def run(self) -> None:
        while True:
            await self._clock.sleep(_FLUSH_S)
            await self.flush()

    async def flush(self) -> None:
        await asyncio.shield(self._flush())

    async def _flush(self) -> None:
        async with self._writing:
            file, lines, self._waiting = self._file, self._waiting, []
            if file is None or not lines:
                return
            if self._clock.now() - self._opened > _FILE_S or self._size > self._quota_bytes / _FILES_IN_QUOTA:
                self._file = None
            try:
                size = await asyncio.to_thread(self._append, file, lines)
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
        oldest = self._clock.now() - 86400 * self.options.journal_days
        for file in sorted(self.folder.glob("*Z.jsonl"), reverse=True):
            status = file.stat()
            room -= status.st_size
            if room < 0 or status.st_mtime < oldest:
                file.unlink()
