"""The tables of the state file, and their rows. Each row ends with a checksum, so that damage to it shows."""

import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

# Step n takes a file from version n to n + 1. A released step is never edited. Every step must change the tables:
# that is how a later version is told from a damaged version number.
MIGRATIONS = (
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
    """
    ALTER TABLE state ADD COLUMN checksum INTEGER;
    ALTER TABLE history ADD COLUMN checksum INTEGER;
    ALTER TABLE outbox ADD COLUMN checksum INTEGER;
    """,
)
SCHEMA_VERSION = len(MIGRATIONS)
LAST_TIME_S = 253402300799.0
"""The end of the year 9999, after which a time cannot be written."""

Row = tuple[Any, ...]

_TYPES: dict[str, tuple[Any, ...]] = {
    "state": (str, str, str),
    "history": (int, float, str, str, str, str | None, str),
    "outbox": (int, str, str, int),
}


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


def with_checksum(*cells: Any) -> Row:
    return (*cells, zlib.crc32("\0".join(map(str, cells)).encode()))


def sound_cells(table: str, row: Sequence[Any]) -> Row | None:
    """The cells of a row whose text was read as bytes, or None if it is damaged."""
    types = _TYPES[table]
    try:
        cells = tuple(cell.decode() if isinstance(cell, bytes) else cell for cell in row[: len(types)])
        if not all(isinstance(cell, its_type) for cell, its_type in zip(cells, types, strict=True)):
            return None
        if len(row) > len(types) and row[-1] is not None:
            return cells if with_checksum(*cells)[-1] == row[-1] else None
        return cells if _is_well_formed(table, cells) else None
    except ValueError:
        return None


def _is_well_formed(table: str, cells: Row) -> bool:
    """Check a row that version 1 wrote, without a checksum. Raises ValueError for text that is not JSON."""
    if table == "history":
        return isinstance(json.loads(cells[-1]), dict) and 0 <= cells[1] <= LAST_TIME_S
    if table == "outbox":
        _, topic, payload, _ = cells
        return isinstance(json.loads(payload or "{}"), dict) and not {"+", "#", "\0"} & set(topic)
    return json.loads(cells[-1]) is not None
