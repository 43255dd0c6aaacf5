"""The SQLite file. Everything here blocks, and is called from one thread."""

import json
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from zonewatch.inputs.errors import InputError, Problem

# Step n takes a file from version n to n + 1. A released step is never edited.
_MIGRATIONS = (
    """
    CREATE TABLE state (kind TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, key)) WITHOUT ROWID;
    CREATE TABLE history (
        seq INTEGER PRIMARY KEY, ts REAL NOT NULL, kind TEXT NOT NULL, id TEXT NOT NULL, event TEXT NOT NULL,
        who TEXT, message TEXT NOT NULL
    );
    CREATE INDEX history_by_time ON history (ts);
    CREATE INDEX history_by_id ON history (id);
    CREATE TABLE outbox (seq INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL);
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)


class OutboxMessage(NamedTuple):
    """A message that the broker has yet to confirm."""

    seq: int
    topic: str
    payload: str
    retain: bool


class HistoryEntry(NamedTuple):
    """One row of the history."""

    ts: float
    kind: str
    id: str
    event: str
    who: str | None
    message: str


@dataclass
class Transaction:
    """What one transaction writes. In `state`, None deletes."""

    state: dict[tuple[str, str], str | None] = field(default_factory=dict)
    history: list[HistoryEntry] = field(default_factory=list)
    messages: list[OutboxMessage] = field(default_factory=list)
    sent_up_to: int = 0

    def __bool__(self) -> bool:
        return bool(self.state or self.history or self.messages or self.sent_up_to)


def is_corruption(error: Exception) -> bool:
    """Whether the file itself is damaged, as against a full disk or a missing permission."""
    if isinstance(error, sqlite3.OperationalError):
        return error.sqlite_errorcode == sqlite3.SQLITE_ERROR
    return isinstance(error, sqlite3.DatabaseError | ValueError)


class Database:
    def __init__(self, path: Path | None) -> None:
        """Without a path it lives in memory."""
        self._db = sqlite3.connect(path or ":memory:", check_same_thread=False, timeout=2.0)
        try:
            self._prepare(path)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, path: Path | None) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            rule = f"has schema version {version}, and this release reads up to {SCHEMA_VERSION}"
            raise InputError(Problem(rule, str(path), remedy="Run the newer release, or give another state_dir."))
        if self._db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("the integrity check failed")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for step in range(version, SCHEMA_VERSION):
            self._db.executescript(f"BEGIN; {_MIGRATIONS[step]} PRAGMA user_version = {step + 1}; COMMIT")

    def load(self) -> tuple[dict[tuple[str, str], str], list[OutboxMessage]]:
        state = {(kind, key): value for kind, key, value in self._db.execute("SELECT kind, key, value FROM state")}
        for value in state.values():
            json.loads(value)
        rows = self._db.execute("SELECT seq, topic, payload, retain FROM outbox ORDER BY seq")
        return state, [OutboxMessage(seq, topic, payload, bool(retain)) for seq, topic, payload, retain in rows]

    def write(self, batch: Transaction) -> None:
        kept = [(*key, value) for key, value in batch.state.items() if value is not None]
        gone = [key for key, value in batch.state.items() if value is None]
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", kept)
            self._db.executemany("DELETE FROM state WHERE kind = ? AND key = ?", gone)
            self._db.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?, ?)", batch.history)
            self._db.executemany("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?)", batch.messages)
            self._db.execute("DELETE FROM outbox WHERE seq <= ?", (batch.sent_up_to,))

    def history(self, limit: int, name: str | None, before: int | None) -> list[tuple[int, HistoryEntry]]:
        """The entries, newest first, each with its number; `before` pages on from such a number."""
        rows = self._db.execute(
            "SELECT seq, ts, kind, id, event, who, message FROM history "
            f"WHERE seq < :before {'AND id = :name' if name else ''} ORDER BY seq DESC LIMIT :limit",
            {"before": before or 2**62, "name": name, "limit": limit},
        )
        return [(row[0], HistoryEntry(*row[1:])) for row in rows]

    def prune(self, before: float, max_rows: int) -> None:
        with self._db:
            self._db.execute(
                "DELETE FROM history WHERE ts < ? OR seq <= (SELECT max(seq) FROM history) - ?", (before, max_rows)
            )

    def close(self) -> None:
        self._db.close()


def set_aside(path: Path, now: float) -> Path:
    """Rename a damaged file, with its log, so that nothing in it is lost."""
    aside = path.with_name(f"{path.name}.damaged-{int(1e9 * now)}")
    for suffix in ("", "-wal", "-shm"):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside
