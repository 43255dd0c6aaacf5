"""The daemon on a disk that is locked, full, damaged or hung, and with a clock that is wrong."""

import asyncio
import json
import random
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.support.virtual import EPOCH_S, VirtualSite, run_virtually
from zonewatch.config.sections import ServiceOptions
from zonewatch.inputs.errors import InputError
from zonewatch.service.storage.disk import DiskThread
from zonewatch.service.storage.journal import JournalWriter
from zonewatch.service.storage.rows import SCHEMA_VERSION, HistoryEntry
from zonewatch.service.storage.store import StateStore

V1 = Path(__file__).parents[1] / "compatibility/v1"
CONFIG = "[service]\nslow_lane = false\n"
BREAKER, TRIP = "LA2@A1", "trip:LA2"
DAY_S, YEAR_S = 86400, 365 * 86400


def town(folder):
    return VirtualSite(folder, V1 / "town", CONFIG)


def trip_and_acknowledge(site):
    site.breaker(BREAKER, "open")
    site.wait(f"alarm/{TRIP}")
    assert site.ask("alarm", action="acknowledge", ids=[TRIP], by="night shift")["stored"]


def start_again(site):
    site.standing = {}
    site.start()


def assert_remembers(site):
    site.wait("security", open_breakers=[BREAKER])
    assert site.daemon.publisher.alarms.book.alarms[TRIP].by == "night shift"


def rows(path, table):
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as database:
        return set(database.execute(f"SELECT * FROM {table}"))


def set_clock(clock, ahead_s):
    clock.now = lambda: EPOCH_S + clock.monotonic() + ahead_s


@contextmanager
def locked(path):
    script = (
        "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]);"
        "db.executescript('PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE'); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-Sc", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline()
        yield


@contextmanager
def full(_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("fault", [locked, full])
def test_starts_that_cannot_write_keep_the_state_and_the_revision_rises(tmp_path, monkeypatch, capsys, fault, killed):
    monkeypatch.setattr("zonewatch.service.storage.database._LOCK_WAIT_S", 0.0)
    state = tmp_path / "state"
    with town(tmp_path) as site:
        trip_and_acknowledge(site)
        shutil.copytree(state, tmp_path / "as a kill leaves it")
        site.stop()
        if killed:
            shutil.rmtree(state)
            (tmp_path / "as a kill leaves it").rename(state)
        with fault(state / "test.sqlite"):
            start_again(site)
            assert_remembers(site)
            site.wait("alarm/storage_failed:state")
            for word in ("open", "closed") * 3:
                site.breaker("LA1@SS", word)
                site.advance(0.1)
            site.stop()
            start_again(site)
            site.wait("alarm/storage_failed:state")
        site.wait_gone("alarm/storage_failed:state")
        site.stop()
        start_again(site)
        assert_remembers(site)
        assert "alarm/state_lost" not in site.standing
    revisions = [body["revision"] for topic, body in site.heard if topic == "security"]
    assert revisions == sorted(revisions)


def test_a_state_file_that_cannot_be_read_at_all_stops_the_start(tmp_path):
    (tmp_path / "s.sqlite").mkdir()
    with pytest.raises(InputError, match=r"s\.sqlite.*cannot be read"):
        StateStore(tmp_path / "s.sqlite", 1, None)


def test_a_state_file_that_appears_after_the_start_is_not_overwritten(tmp_path):
    async def test(clock):
        late, earlier = (StateStore(tmp_path / "s.sqlite", 1, clock) for _ in range(2))
        for store, value in ((earlier, "stored"), (late, "new")):
            store.put("kind", "key", value)
            await store.close()
        assert "restart" in late.failure
        assert StateStore(tmp_path / "s.sqlite", 1, clock).get("kind") == {"key": "stored"}

    run_virtually(test)


@pytest.fixture(scope="module")
def real_file(tmp_path_factory):
    """A daemon's state file, with messages in its outbox."""
    folder = tmp_path_factory.mktemp("real")
    with town(folder) as site:
        trip_and_acknowledge(site)
        for word in ("open", "closed") * 3:
            site.breaker("LA1@SS", word)
            site.advance(1)

    async def post(clock):
        store = StateStore(folder / "state/test.sqlite", 400, clock)
        for number in range(3):
            store.post("zonewatch/test/left", json.dumps({"unsent": number}), retain=False)
        await store.close()

    run_virtually(post)
    return folder / "state/test.sqlite"


def flipped(data, place, mask):
    return data[:place] + bytes([data[place] ^ mask]) + data[place + 1 :]


def check_flip(real_file, folder, place, mask):
    """Open a copy with one byte changed. Returns how many rows it lost."""
    path, damaged = folder / "s.sqlite", flipped(real_file.read_bytes(), place, mask)
    folder.mkdir()
    path.write_bytes(damaged)

    async def test(clock):
        store = StateStore(path, 400, clock)
        store.put("new", "key", 1)
        await store.close()
        assert store.failure is None
        assert StateStore(path, 400, clock).losses == []
        return store.losses

    losses, lost = run_virtually(test), 0
    for table in ("state", "history", "outbox"):
        before, after = ({row[:-1] for row in rows(it, table)} for it in (real_file, path))
        assert after - before <= {("new", "key", "1")}
        lost += len(before - after)
    assert losses or not lost
    if losses:
        (kept,) = folder.glob("*.damaged-*")
        assert kept.read_bytes() == damaged and kept.name in losses[0]
    return lost


def test_seeded_byte_flips_lose_little_and_never_in_silence(real_file, tmp_path):
    data, seeded = real_file.read_bytes(), random.Random(18)
    places = seeded.sample([place for place, byte in enumerate(data) if byte], 40)
    lost = [check_flip(real_file, tmp_path / str(place), place, 1 << seeded.randrange(8)) for place in places]
    assert max(lost) == 1


@pytest.mark.parametrize("place", [0, 16, 18, 31, 47, 63, 100, b"CREATE TABLE state", b"payload TEXT"])
def test_a_damaged_header_or_list_of_tables_loses_no_row(real_file, tmp_path, place):
    place = real_file.read_bytes().index(place) if isinstance(place, bytes) else place
    assert check_flip(real_file, tmp_path / "copy", place, 0x44) == 0


def test_a_damaged_page_loses_only_its_own_rows(real_file, tmp_path):
    data = real_file.read_bytes()
    leaves = [at for at in range(4096, len(data), 4096) if data[at] == 13 and b'"lifecycle"' in data[at : at + 4096]]
    page = leaves[1]
    assert check_flip(real_file, tmp_path / "copy", page, 0xFF) == int.from_bytes(data[page + 3 : page + 5]) > 0


def test_the_alarm_names_what_was_lost_and_the_rest_stands(real_file, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/test.sqlite").write_bytes(real_file.read_bytes().replace(b'lost{"state"', b'lost{"st\xffte"'))
    with town(tmp_path) as site:
        assert "it lost alarm supply_lost." in site.wait("alarm/state_lost")["text"]
        assert_remembers(site)
        site.wait("alarm/supply_lost", state="active")


def version_1_file(folder, *statements):
    (folder / "state").mkdir()
    with closing(sqlite3.connect(folder / "state/test.sqlite")) as database:
        database.executescript(";".join([(V1 / "state.sql").read_text(), *statements]))
    return folder / "state/test.sqlite"


def test_version_1_is_migrated_whole(tmp_path):
    path = version_1_file(tmp_path)
    before = {table: rows(path, table) for table in ("state", "history")}
    run_virtually(lambda clock: StateStore(path, 400, clock).close())
    assert {table: {row[:-1] for row in rows(path, table)} for table in before} == before
    assert int.from_bytes(path.read_bytes()[60:64]) == SCHEMA_VERSION


def test_values_of_the_wrong_shape_are_set_aside(tmp_path):
    bad = {"notice": "nonsense", "returns": "duties", "record": "LA1", "storage": "loss", "inputs": "revision"}
    path = version_1_file(
        tmp_path,
        *(f"""REPLACE INTO state VALUES ('{kind}', '{key}', '[{{"a":1}}]')""" for kind, key in bad.items()),
        """UPDATE state SET value = '{"LA1@SS":"x"}' WHERE key = 'opened_at'""",
        """UPDATE state SET value = replace(value, '"low"', '"lox"') WHERE key = 'trip:LA1'""",
        """UPDATE state SET value = replace(value, '"format":1', '"formax":1') WHERE key = 'measurements'""",
        "UPDATE history SET message = 'x' || message WHERE seq = 1",
    )
    with town(tmp_path) as site:
        assert "cannot be read" in site.wait("alarm/state_lost")["text"]
        site.wait("security", open_breakers=["LA2@A1", "LA2@A2"])
        assert site.daemon.publisher.alarms.book.alarms["supply_lost"].by == "night shift"
        assert site.ask("history")["history"][-1]["seq"] == 2
    aside = {key for kind, key, *_ in rows(path, "state") if kind == "unread"}
    assert aside == {*map("/".join, bad.items()), "supply/opened_at", "alarm/trip:LA1", "inputs/measurements"}


def test_old_history_that_is_damaged_is_left_out_and_reported_once(tmp_path, monkeypatch):
    monkeypatch.setattr("zonewatch.service.storage.recovery._HISTORY_CHECKED", 1)
    path = version_1_file(tmp_path, "UPDATE history SET message = 'x' WHERE seq = 2")

    async def test(clock):
        store = StateStore(path, 400, clock)
        for _ in range(2):
            assert [seq for seq, _ in await store.history(2, before=4)] == [3, 1]
        assert len(store.losses) == 1
        await store.close()

    run_virtually(test)


@pytest.mark.parametrize("error_s", [30 * YEAR_S, 11 * DAY_S, -11 * DAY_S, -50 * YEAR_S])
def test_a_wrong_clock_and_its_return_erase_no_history_and_no_journal(tmp_path, error_s):
    async def test(clock):
        store = StateStore(tmp_path / "s.sqlite", 10, clock)
        options = ServiceOptions(journal_days=10)

        async def record(name, ahead_s):
            """Write an entry and a journal file, and give the names that are kept of each."""
            set_clock(clock, ahead_s)
            store.remember(HistoryEntry(clock.now(), "alarm", name, "raised", None, "{}"))
            await store.flush()
            await store.prune()
            journal = JournalWriter(tmp_path / "journal", options, b"", lambda _: [], clock)
            journal.add(clock.now(), name, b"{}", False)
            await journal.close()
            files = (tmp_path / "journal").iterdir()
            return {it.id for _, it in await store.history(99)}, {json.loads(it.read_text())["topic"] for it in files}

        for step in range(14):
            history, journals = await record(str(step), 0.8 * DAY_S * step)
        assert history == journals == set(map(str, range(1, 14)))
        await record("wrong", 0.8 * DAY_S * 13 + error_s)
        await record("still wrong", 0.8 * DAY_S * 13 + error_s + 60)
        expected = history | {"wrong", "still wrong", "right"}
        assert await record("right", 0.8 * DAY_S * 13 + 120) == (expected, expected)
        for step in range(14, 30):
            history, journals = await record(str(step), 0.8 * DAY_S * step)
        assert "13" not in history | journals and "20" in history & journals
        assert "wrong" in journals or abs(error_s) < YEAR_S
        await store.close()

    run_virtually(test)


def test_after_a_clock_that_was_ahead_shelves_end_and_switching_is_heard(tmp_path):
    with town(tmp_path) as site:
        site.stop()
        set_clock(site.clock, 30 * YEAR_S)
        start_again(site)
        trip_and_acknowledge(site)
        site.ask("alarm", action="shelve", ids=[TRIP], by="night shift", duration_s=600)
        site.stop()
        set_clock(site.clock, 0)
        start_again(site)
        site.wait(f"alarm/{TRIP}", state="active")
        site.breaker(BREAKER, "closed")
        site.wait("security", open_breakers=[])


def test_the_interruption_log_comes_back_with_the_clock(tmp_path):
    with town(tmp_path) as site:
        site.breaker(BREAKER, "open")
        site.wait("reliability", customers_out=500)
        set_clock(site.clock, 600)
        site.breaker(BREAKER, "closed")
        before = site.wait("reliability", customers_out=0)
        for ahead_s in (30 * YEAR_S, 600):
            site.stop()
            set_clock(site.clock, ahead_s)
            start_again(site)
            after = site.wait("reliability")
        assert after["year"] == before["year"]
        assert after["year_to_date"]["saifi"] == before["year_to_date"]["saifi"] == 500 / 2000
        assert "interruption log" in site.wait("alarm/state_lost")["text"]


@contextmanager
def hung_disk(loop):
    """Until the block ends, no call to a disk's thread begins."""
    mended, at_once = asyncio.Event(), loop.run_in_executor

    async def later(executor, work, *arguments):
        if isinstance(executor, DiskThread):
            await mended.wait()
        return work(*arguments)

    loop.run_in_executor = lambda *given: loop.create_task(later(*given))
    yield
    loop.run_in_executor = at_once
    mended.set()


def test_alarms_go_out_while_the_disk_hangs_and_are_stored_afterwards(tmp_path):
    with town(tmp_path) as site:
        with hung_disk(site.loop):
            site.breaker(BREAKER, "open")
            site.advance(4)
            assert {TRIP, "storage_failed:state", "storage_failed:journal"} <= site.below("alarm").keys()
            start = site.clock.monotonic()
            assert "does not answer" in site.ask("history")["error"]
            assert site.ask("alarm", action="acknowledge", ids=[TRIP], by="night shift")["stored"] is False
            assert site.clock.monotonic() - start < 1
        site.wait_gone("alarm/storage_failed:state")
        site.wait_gone("alarm/storage_failed:journal")
        site.stop()
        start_again(site)
        assert_remembers(site)
        assert [it["event"] for it in site.ask("history", id=TRIP)["history"]] == ["acknowledged", "raised"]


def test_a_stop_ends_while_the_disk_hangs(tmp_path):
    with town(tmp_path) as site, hung_disk(site.loop):
        site.breaker(BREAKER, "open")
        site.advance(1)
        site.daemon.stop()
        site.loop.run_until_complete(asyncio.wait_for(asyncio.shield(site._running), 10))
        assert site.standing["status"]["state"] == "offline"


def test_a_call_that_never_returns_does_not_keep_the_process_alive():
    script = "import threading, zonewatch.service.storage.disk as d; d.DiskThread('x').submit(threading.Event().wait)"
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0
