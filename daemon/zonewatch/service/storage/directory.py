"""The state directory: one database and one journal per grid, for one daemon at a time."""

import fcntl
from pathlib import Path
from typing import IO

from zonewatch.config.sections import Config, ServiceOptions
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.clock import Clock
from zonewatch.service.storage.journal import Checkpoint, JournalWriter
from zonewatch.service.storage.store import StateStore
from zonewatch.service.tasks import until_first
from zonewatch.telemetry import journal
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.topics import encode_id

_REVISIONS_RESERVED = 1_000_000
_DAMAGE_SHOWN_S = 86400.0


class StateDirectory:
    def __init__(self, config: Config, grid_name: str, checkpoint: Checkpoint, clock: Clock) -> None:
        self._clock = clock
        folder, name = config.service.state_dir, encode_id(grid_name)
        self._lock = _claim(folder / f"{name}.lock") if folder else None
        self.store = StateStore(folder / f"{name}.sqlite" if folder else None, config.service.history_days, clock)
        header = journal.header(grid_name, config.broker.scada_prefix)
        self._journal = (
            JournalWriter(folder / f"{name}.journal", config.service, header, checkpoint, clock) if folder else None
        )
        self._reserved = 0

    def restore(self, intake: Intake) -> None:
        """Load the checkpoint. Revisions go on rising across a restart: after a kill they skip what was reserved."""
        stored = self.store.get("inputs")
        intake.revision = stored.get("revision", 0) + 1
        try:
            for part in ("states", "measurements"):
                if part in stored:
                    intake.restore(stored[part], self._clock.now())
        except InputError as error:
            self._note_loss(f"The stored breaker states cannot be read ({error}): ask SCADA for a full scan.")
        self.reserve_revisions(intake.revision)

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

    def recent_loss(self) -> str | None:
        """The alarm text for stored state that was lost within the last day."""
        if self.store.damaged:
            self._note_loss(
                f"The state file was damaged and is kept as {self.store.damaged.name}: "
                "earlier history, acknowledgements and shelves may be missing, so go through the alarms again."
            )
            self.store.damaged = None
        loss = self.store.get("storage").get("loss")
        return loss["text"] if loss and self._clock.now() < loss["at"] + _DAMAGE_SHOWN_S else None

    def failures(self) -> dict[str, str | None]:
        """Why the state or the journal cannot be written now."""
        return {"state": self.store.failure, "journal": self._journal.failure if self._journal else None}

    async def run(self) -> None:
        await until_first(self.store.run(), *([self._journal.run()] if self._journal else []))

    async def close(self, intake: Intake) -> None:
        self.store.put("inputs", "revision", intake.revision)
        if self._journal:
            await self._journal.flush()
        await self.store.close()
        if self._lock:
            self._lock.close()

    def _note_loss(self, text: str) -> None:
        self.store.put("storage", "loss", {"at": self._clock.now(), "text": text})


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
