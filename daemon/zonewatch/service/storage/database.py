"""The SQLite file, open for writing. Everything here blocks, and is called from one thread."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from zonewatch.service.storage.retention import expiry_time
from zonewatch.service.storage.rows import (
    MIGRATIONS,
    SCHEMA_VERSION,
    HistoryEntry,
    OutboxMessage,
    Row,
    sound_cells,
    with_checksum,
)

_LOCK_WAIT_S = 0.5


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
    """Whether the file itself is damaged, as against a lock, a full disk or a missing permission."""
    if isinstance(error, UnicodeDecodeError):  # SQLite's own message quotes the damaged text.
        return True
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_TOOBIG)


class Database:
    def __init__(self, path: Path | None) -> None:
        """Open or create the file, and migrate it. Without a path it lives in memory."""
        self.damaged_history: set[int] = set()
        """The numbers of the entries that `history` has had to leave out."""
        self._db = sqlite3.connect(path or ":memory:", check_same_thread=False, timeout=_LOCK_WAIT_S)
        self._db.text_factory = bytes
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            for step in range(version, SCHEMA_VERSION):
                self._db.executescript(f"BEGIN; {MIGRATIONS[step]} PRAGMA user_version = {step + 1}; COMMIT")
        except BaseException:
            self._db.close()
            raise

    def holds_state(self) -> bool:
        return bool(self._db.execute("SELECT 1 FROM state LIMIT 1").fetchall())

    def write(self, batch: Transaction) -> None:
        kept = [with_checksum(*key, value) for key, value in batch.state.items() if value is not None]
        gone = [key for key, value in batch.state.items() if value is None]
        messages = [with_checksum(seq, topic, payload, int(retain)) for seq, topic, payload, retain in batch.messages]
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?, ?, ?)", kept)
            self._db.executemany("DELETE FROM state WHERE kind = ? AND key = ?", gone)
            numbered = enumerate(batch.history, self._last_entry() + 1)
            self.add_history((seq, float(entry.ts), *entry[1:]) for seq, entry in numbered)
            self._db.executemany("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?, ?)", messages)
            self._db.execute("DELETE FROM outbox WHERE seq <= ?", (batch.sent_up_to,))

    def add_history(self, rows: Iterable[Row]) -> None:
        """Add entries that begin with their numbers. The next `write` commits them."""
        checked = (with_checksum(*row) for row in rows)
        self._db.executemany("INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?)", checked)

    def history(self, limit: int, name: str | None, before: int | None) -> list[tuple[int, HistoryEntry]]:
        """The sound entries, newest first, each with its number; `before` pages on from such a number."""
        query = f"SELECT * FROM history WHERE seq < :before {'AND id = :name' if name else ''} ORDER BY seq DESC"
        entries: list[tuple[int, HistoryEntry]] = []
        with closing(self._db.execute(query, {"before": before or 2**62, "name": name})) as rows:
            while len(entries) < limit and (row := rows.fetchone()):
                if cells := sound_cells("history", row):
                    entries.append((cells[0], HistoryEntry(*cells[1:])))
                else:
                    self.damaged_history.add(row[0])
        return entries

    def prune(self, now: float, keep_s: float, max_rows: int) -> None:
        """Drop the oldest entries. They go in the order of their writing, whatever times the clock gave them."""
        expiry = expiry_time(
            now,
            keep_s,
            lambda time: self._time("SELECT min(ts) FROM history WHERE ts >= ?", time),
            lambda time: self._time("SELECT max(ts) FROM history WHERE ts < ?", time),
        )
        with self._db:
            self._db.execute("DELETE FROM history WHERE seq <= ?", (self._last_entry() - max_rows,))
            if expiry is not None:
                self._db.execute(
                    "DELETE FROM history WHERE seq <= (SELECT max(seq) FROM history WHERE +ts < :expiry AND seq < "
                    "(SELECT seq FROM history WHERE +ts BETWEEN :expiry AND :now ORDER BY seq LIMIT 1))",
                    {"expiry": expiry, "now": now},
                )

    def close(self) -> None:
        self._db.close()

    def _last_entry(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM history").fetchone()[0])

    def _time(self, query: str, time: float) -> float | None:
        (found,) = self._db.execute(query, (time,)).fetchone()
        return found if isinstance(found, float) else None
