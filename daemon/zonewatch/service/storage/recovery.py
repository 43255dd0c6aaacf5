"""Reads a state file, unchanged, though it be locked, damaged or on a full disk; and rebuilds a damaged one."""

import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.storage.database import Database, Transaction, is_corruption
from zonewatch.service.storage.rows import MIGRATIONS, SCHEMA_VERSION, OutboxMessage, Row, sound_cells

_HISTORY_CHECKED = 10_000
"""How many of the newest entries a start checks. The others are checked when they are asked for."""
_INDEXES_CHECKED_BYTES = 50_000_000
_MAX_FAILURES_IN_A_ROW = 20
_ORDER = {"state": "kind {0}, key {0}", "history": "seq {0}", "outbox": "seq {0}"}


@dataclass
class Contents:
    """What is sound in a state file, but for its history, and what is not."""

    state: dict[tuple[str, str], str] = field(default_factory=dict)
    messages: list[OutboxMessage] = field(default_factory=list)
    lost_keys: list[tuple[str, str]] = field(default_factory=list)
    """The damaged rows of the state, as far as their kinds and keys can be made out."""
    lost_rows: Counter[str] = field(default_factory=Counter)
    """By table."""
    broken: bool = False
    """The file's structure is damaged, so rows may be missing that are not counted."""

    @property
    def damaged(self) -> bool:
        return self.broken or bool(self.lost_rows)


def read_contents(path: Path) -> Contents:
    """Raises OSError or sqlite3.Error where the disk does not give the file, and InputError for a later version."""
    found = Contents()
    with _reader(path, found) as db:
        if db is not None:
            found.broken |= not _is_intact(db, path.stat().st_size)
            found.state = {(kind, key): value for kind, key, value in _sound_rows(db, "state", found)}
            messages = sorted(set(_sound_rows(db, "outbox", found)))
            found.messages = [OutboxMessage(seq, topic, text, bool(retain)) for seq, topic, text, retain in messages]
            list(islice(_sound_rows(db, "history", found), _HISTORY_CHECKED))
    return found


def rebuild(path: Path, aside: Path, batch: Transaction) -> None:
    """Replace a damaged file by one with its sound history and the batch. It is renamed only once that is written."""
    new = Path(f"{path}.new")
    try:
        _remove(new)
        with closing(Database(new)) as database, _reader(path, Contents()) as db:
            if db is not None:
                database.add_history(_sound_rows(db, "history", Contents()))
            database.write(batch)
        for old_name, new_name in ((path, aside), (new, path)):
            for suffix in ("", "-wal", "-shm"):
                with suppress(FileNotFoundError):
                    Path(f"{old_name}{suffix}").rename(f"{new_name}{suffix}")
    finally:
        _remove(new)


def _remove(path: Path) -> None:
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


@contextmanager
def _reader(path: Path, found: Contents) -> Iterator[sqlite3.Connection | None]:
    """A connection that reads the tables, or None where the file has none yet."""
    with ExitStack() as stack:
        with _noting_damage(found):
            db = stack.enter_context(closing(_connect(path)))
            (version,) = db.execute("PRAGMA user_version").fetchone()
            tables = _tables(db)
            if version > SCHEMA_VERSION and tables not in map(_tables_of, range(1, SCHEMA_VERSION + 1)):
                rule = f"has schema version {version}, and this release reads up to {SCHEMA_VERSION}"
                raise InputError(Problem(rule, str(path), remedy="Run the newer release, or give another state_dir."))
            found.broken = not _is_of_version(tables, version) or not _is_writable(path)
        if not found.broken:
            yield db if tables else None
            return
        folder = stack.enter_context(TemporaryDirectory(prefix=f"{path.name}.", dir=path.parent))
        copy = _with_new_first_page(path, Path(folder))
        mended = None
        with _noting_damage(found):
            mended = stack.enter_context(closing(_connect(copy)))
        yield mended


def _connect(path: Path) -> sqlite3.Connection:
    """Open a file for reading alone. That needs no room on the disk, and passes another program's lock."""
    log = Path(f"{path}-wal")
    if not log.exists() or not log.stat().st_size:
        return _open(path, "immutable=1")
    try:
        return _open(path, "mode=ro")
    except sqlite3.OperationalError:
        # In exclusive mode SQLite keeps the log's index in memory, and this VFS takes no locks.
        return _open(path, "mode=ro&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE;")


def _open(path: Path, parameters: str, pragmas: str = "") -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.absolute().as_uri()}?{parameters}", uri=True, timeout=0.0)
    db.text_factory = bytes
    try:
        db.executescript(f"{pragmas} BEGIN; SELECT count(*) FROM sqlite_master")
    except BaseException:
        db.close()
        raise
    return db


def _tables(db: sqlite3.Connection) -> frozenset[Row]:
    rows = db.execute("SELECT type, name, tbl_name, CAST(coalesce(sql, '') AS BLOB) FROM sqlite_master")
    return frozenset((*names, b"".join(sql.split())) for *names, sql in rows)


def _empty_file(version: int) -> sqlite3.Connection:
    db = sqlite3.connect(":memory:")
    db.text_factory = bytes
    db.executescript("".join(MIGRATIONS[:version]))
    return db


@cache
def _tables_of(version: int) -> frozenset[Row]:
    with closing(_empty_file(version)) as db:
        return _tables(db)


def _is_of_version(tables: frozenset[Row], version: int) -> bool:
    """Whether the tables are those of the version. An administrator may have added an index or a view."""
    return 0 < version <= SCHEMA_VERSION and tables >= _tables_of(version) if tables else version == 0


def _is_writable(path: Path) -> bool:
    """SQLite reads a file whose write version, in byte 18, is above 2, but never writes it."""
    with path.open("rb") as stream:
        return stream.read(19)[18:] <= b"\2"


def _with_new_first_page(path: Path, folder: Path) -> Path:
    """Copy a file, with the header and the list of tables of a new one, whose tables begin on the same pages."""
    copy = Path(shutil.copyfile(path, folder / "copy"))
    with suppress(FileNotFoundError):
        shutil.copyfile(f"{path}-wal", f"{copy}-wal")
    with closing(_empty_file(SCHEMA_VERSION)) as db:
        page = bytearray(db.serialize()[: db.execute("PRAGMA page_size").fetchone()[0]])
    page[18:20] = b"\2\2"  # It has a write-ahead log.
    page[28:32] = bytes(4)  # The number of pages follows from the file's size.
    with copy.open("r+b") as stream:
        stream.write(page)
    return copy


def _is_intact(db: sqlite3.Connection, size_bytes: int) -> bool:
    check = "integrity_check" if size_bytes < _INDEXES_CHECKED_BYTES else "quick_check"
    with _noting_damage(Contents()):
        return bool(db.execute(f"PRAGMA {check}(1)").fetchall() == [(b"ok",)])
    return False


def _sound_rows(db: sqlite3.Connection, table: str, found: Contents) -> Iterator[Row]:
    """Read a table from its end, and if that meets damage, also from its start. A row may so come twice."""
    seen_damaged = set()
    for direction in ("DESC", "ASC"):
        this_pass = Contents()
        for row in _scan(db, f"SELECT * FROM {table} ORDER BY {_ORDER[table].format(direction)}", this_pass):
            if cells := sound_cells(table, row):
                yield cells
            elif row not in seen_damaged:
                seen_damaged.add(row)
                found.lost_rows[table] += 1
                if table == "state":
                    found.lost_keys.append((_legible(row[0]), _legible(row[1])))
        if not this_pass.broken:
            return
        found.broken = True


def _scan(db: sqlite3.Connection, query: str, found: Contents) -> Iterator[Row]:
    """The rows of a query, stepping over those that SQLite cannot read."""
    position = failures = 0
    while failures < _MAX_FAILURES_IN_A_ROW:
        with _noting_damage(found):
            for row in db.execute(f"{query} LIMIT -1 OFFSET {position}"):
                position += 1
                failures = 0
                yield row
            return
        with _noting_damage(found):  # A cursor reads one row ahead, so the last before the damage is still to come.
            yield from db.execute(f"{query} LIMIT 1 OFFSET {position}").fetchall()
        position += 1
        failures += 1


@contextmanager
def _noting_damage(found: Contents) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not is_corruption(error):
            raise
        found.broken = True


def _legible(cell: object) -> str:
    text = cell[:80].decode(errors="replace") if isinstance(cell, bytes) else ""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
