"""The state directory: one database and one journal per grid, for one daemon at a time."""

import asyncio
import fcntl
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from zonewatch.config.sections import Config, ServiceOptions
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.clock import Clock
from zonewatch.service.storage.disk import PATIENCE_AT_STOP_S, DiskThread
from zonewatch.service.storage.journal import Checkpoint, JournalWriter
from zonewatch.service.storage.ledger_copies import guard_ledger
from zonewatch.service.storage.revisions import RevisionMark
from zonewatch.service.storage.shapes import check_shape
from zonewatch.service.storage.store import StateStore
from zonewatch.service.tasks import until_first, woken
from zonewatch.telemetry import journal
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.topics import encode_id

_REVISIONS_RESERVED = 1_000_000
_DAMAGE_SHOWN_S = 86400.0
_LOSSES_SHOWN = 5


class StateDirectory:
    def __init__(self, config: Config, grid_name: str, checkpoint: Checkpoint, clock: Clock) -> None:
        self._clock = clock
        folder, name = config.service.state_dir, encode_id(grid_name)
        self._lock = _claim(folder / f"{name}.lock") if folder else None
        self.store = StateStore(folder / f"{name}.sqlite" if folder else None, config.service.history_days, clock)
        for kind in ("storage", "record", "supply"):
            self.store.read(kind, partial(check_shape, kind))
        guard_ledger(self.store, clock.now())
        self._mark = RevisionMark(folder, name) if folder else None
        self._mark_due = asyncio.Event()
        self._thread = DiskThread("directory")
        self._losses: list[str] = []
        header = journal.header(grid_name, config.broker.scada_prefix)
        self._journal = (
            JournalWriter(folder / f"{name}.journal", config.service, header, checkpoint, clock) if folder else None
        )
        self._reserved = 0

    def restore(self, intake: Intake) -> None:
        """Load the checkpoint. Revisions go on rising across a restart: after a kill they skip what was reserved."""
        stored = self.store.read("inputs", partial(check_shape, "inputs"))
        intake.revision = max(stored.get("revision", 0), self._mark.read() if self._mark else 0) + 1
        for part in ("states", "measurements"):
            try:
                if part in stored:
                    intake.restore(stored[part], self._clock.now())
            except InputError as error:
                self.store.set_aside("inputs", part, error)
        self.reserve_revisions(intake.revision)
        if self._mark:
            self._mark.write(self._reserved)
            self._mark_due.clear()

    def configure(self, options: ServiceOptions) -> None:
        self.store.history_days = options.history_days
        if self._journal:
            self._journal.options = options

    def journal(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if self._journal and self._journal.options.journal_days:
            self._journal.add(now, topic, payload, retained)

    def reserve_revisions(self, revision: int) -> None:
        """Keep the stored revision well ahead of the present one, so that none is used twice after a kill."""
        if revision + _REVISIONS_RESERVED // 2 > self._reserved:
            self._reserved = revision + _REVISIONS_RESERVED
            self.store.put("inputs", "revision", self._reserved)
            self._mark_due.set()

    def recent_loss(self) -> str | None:
        """The alarm text for stored state that was lost within the last day."""
        now = self._clock.now()
        if self.store.losses:
            self._losses = (self._losses + self.store.losses)[-_LOSSES_SHOWN:]
            self.store.losses.clear()
            text = " ".join([*self._losses, "Go through the alarms again."])
            self.store.put("storage", "loss", {"at": now, "text": text})
        loss = self.store.get("storage").get("loss")
        if loss and now < loss["at"]:  # The clock has gone back, so the day starts again.
            self.store.put("storage", "loss", loss | {"at": now})
        if loss and now < loss["at"] + _DAMAGE_SHOWN_S:
            return str(loss["text"])
        self._losses.clear()
        return None

    def failures(self) -> dict[str, str | None]:
        """Why the state or the journal cannot be written now."""
        return {"state": self.store.failure, "journal": self._journal.failure if self._journal else None}

    async def run(self) -> None:
        await until_first(self.store.run(), self._keep_marking(), *([self._journal.run()] if self._journal else []))

    async def close(self, intake: Intake) -> None:
        """Write what is left. With a disk that hangs, it gives up after a few seconds."""
        self.store.put("inputs", "revision", intake.revision)
        closing = [self.store.close(), self._mark_last(intake.revision)]
        await asyncio.gather(*closing, *([self._journal.close()] if self._journal else []))
        self._thread.stop()
        if self._lock:
            self._lock.close()

    async def _keep_marking(self) -> None:
        while True:
            await woken(self._mark_due)
            await self._write_mark(self._reserved)

    async def _mark_last(self, revision: int) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_AT_STOP_S):
                await self._write_mark(revision)

    async def _write_mark(self, revision: int) -> None:
        if self._mark:
            await self._thread.call(partial(self._mark.write, revision))


def _claim(path: Path) -> IO[bytes] | None:
    """Lock the directory for this daemon. None where the disk refuses: the store then fails too, with an alarm."""
    if path.parent.exists() and not path.parent.is_dir():
        raise InputError(Problem("the state directory is a file", str(path.parent)))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.open("ab")
    except OSError:
        return None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        rule = "another zonewatch uses this state directory for this grid"
        raise InputError(Problem(rule, str(path.parent))) from None
    return lock
