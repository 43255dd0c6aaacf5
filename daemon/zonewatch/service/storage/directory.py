"""The state directory: one database and one journal per grid, for one daemon at a time."""

from __future__ import annotations

import fcntl
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING

from zonewatch.config.sections import Config, ServiceOptions
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.storage.journal import JournalWriter
from zonewatch.service.storage.store import StateStore
from zonewatch.service.tasks import until_first
from zonewatch.telemetry import journal
from zonewatch.telemetry.topics import encode_id

if TYPE_CHECKING:
    from zonewatch.service.jobs.site import Site

_REVISIONS_RESERVED = 1_000_000
_DAMAGE_SHOWN_S = 86400.0


class StateDirectory:
    def __init__(self, config: Config, grid_name: str, checkpoint: Callable[[float], list[tuple[str, bytes]]]) -> None:
        folder, name = config.service.state_dir, encode_id(grid_name)
        self._lock = _claim(folder / f"{name}.lock") if folder else None
        self.store = StateStore(folder / f"{name}.sqlite" if folder else None, config.service.history_days)
        header = journal.header(grid_name, config.broker.scada_prefix)
        self._journal = (
            JournalWriter(folder / f"{name}.journal", config.service, header, checkpoint) if folder else None
        )
        self._reserved = 0

    def restore(self, site: Site) -> None:
        """Revisions go on rising across a restart. After a kill, they skip what was reserved."""
        stored = self.store.get("inputs")
        site.intake.revision = stored.get("revision", 0) + 1
        try:
            for part in ("states", "measurements"):
                if part in stored:
                    site.intake.restore(stored[part], time.time())
        except InputError as error:
            self._note_loss(f"The stored breaker states cannot be read ({error}): ask SCADA for a full scan.")
        site.settling.closed = site.study_input().closed
        self.tick(site)

    def configure(self, options: ServiceOptions) -> None:
        self.store.history_days = options.history_days
        if self._journal:
            self._journal.options = options

    def journal(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if self._journal and self._journal.options.journal_days:
            self._journal.add(now, topic, payload, retained)

    def tick(self, site: Site) -> None:
        publisher, store = site.publisher, self.store
        if site.intake.revision + _REVISIONS_RESERVED // 2 > self._reserved:
            self._reserved = site.intake.revision + _REVISIONS_RESERVED
            store.put("inputs", "revision", self._reserved)
        if store.damaged:
            self._note_loss(
                f"The state file was damaged and is kept as {store.damaged.name}: "
                "earlier history, acknowledgements and shelves may be missing, so go through the alarms again."
            )
            store.damaged = None
        loss = store.get("storage").get("loss")
        publisher.trouble("state_lost", loss["text"] if loss and time.time() < loss["at"] + _DAMAGE_SHOWN_S else None)
        failures = {"state": store.failure, "journal": self._journal and self._journal.failure}
        for part, failure in failures.items():
            text = f"The {part} cannot be written ({failure}), though monitoring goes on: free the disk or mend it."
            publisher.trouble("storage_failed", text if failure else None, part)
        publisher.metrics.storage_ok.set(not any(failures.values()))
        publisher.metrics.outbox.set(store.outbox_size)

    async def run(self) -> None:
        await until_first(self.store.run(), *([self._journal.run()] if self._journal else []))

    async def close(self, site: Site) -> None:
        self.store.put("inputs", "revision", site.intake.revision)
        if self._journal:
            await self._journal.flush()
        await self.store.close()
        if self._lock:
            self._lock.close()

    def _note_loss(self, text: str) -> None:
        self.store.put("storage", "loss", {"at": time.time(), "text": text})


def _claim(path: Path) -> IO[bytes] | None:
    """Where the disk refuses even this, the store fails too, and raises the alarm."""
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
        raise InputError(
            Problem("another zonewatch uses this state directory for this grid", str(path.parent))
        ) from None
    return lock
