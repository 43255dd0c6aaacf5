import sqlite3
import time

import pytest

from zonewatch.inputs.errors import InputError
from zonewatch.service.clock import Clock
from zonewatch.service.storage.rows import SCHEMA_VERSION, HistoryEntry
from zonewatch.service.storage.store import StateStore


async def test_state_and_unsent_messages_outlive_the_process(tmp_path):
    store = StateStore(tmp_path / "s.sqlite", 1, Clock())
    store.put("alarm", "a", {"by": "منى"})
    for number in range(3):
        store.post("topic", str(number), retain=True)
    assert store.next_messages(9) == []
    await store.flush()
    store.sent(store.next_messages(1)[0].seq)
    await store.close()
    store = StateStore(tmp_path / "s.sqlite", 1, Clock())
    store.post("topic", "3", retain=False)
    await store.flush()
    assert store.get("alarm") == {"a": {"by": "منى"}}
    assert [message.payload for message in store.next_messages(9)] == ["1", "2", "3"]
    await store.close()


async def test_messages_that_were_sent_do_not_come_back(tmp_path):
    store = StateStore(tmp_path / "s.sqlite", 1, Clock())
    store.post("topic", "once", retain=True)
    await store.flush()
    store.sent(1)
    await store.close()
    assert StateStore(tmp_path / "s.sqlite", 1, Clock()).outbox_size == 0


async def test_old_history_is_dropped_and_an_id_is_only_text(tmp_path):
    store = StateStore(tmp_path / "s.sqlite", 1, Clock())
    for name, age_s in (("old", 90_000), ("x' OR '1'='1", 80_000), ("new", 0)):
        store.remember(HistoryEntry(time.time() - age_s, "alarm", name, "raised", None, "{}"))
    await store.flush()
    await store.prune()
    assert [entry.id for _, entry in await store.history(9)] == ["new", "x' OR '1'='1"]
    assert len(await store.history(9, "x' OR '1'='1")) == 1
    await store.close()


def test_a_newer_schema_is_refused_and_left_untouched(tmp_path):
    database = sqlite3.connect(tmp_path / "s.sqlite")
    database.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    database.close()
    before = (tmp_path / "s.sqlite").read_bytes()
    with pytest.raises(InputError, match="Run the newer release"):
        StateStore(tmp_path / "s.sqlite", 1, Clock())
    assert (tmp_path / "s.sqlite").read_bytes() == before
