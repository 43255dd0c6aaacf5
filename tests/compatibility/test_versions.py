"""What each version of each format wrote must open whole for ever. The files in v1/ and v2/ are never edited."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.live import LiveDaemon, Scada
from zonewatch.config.loading import load_config
from zonewatch.grid.model import TABLES

V1 = Path(__file__).parent / "v1"


def test_every_option_is_still_taken():
    assert load_config(V1 / "every-option.toml").service.settle_s == 2.0


def test_every_column_is_still_there_and_the_tables_open(cli):
    for line in (V1 / "columns.txt").read_text().splitlines():
        table, *columns = line.replace(":", "").split()
        assert set(columns) <= TABLES[table].columns().keys()
    assert cli("check", V1 / "town", "--json").json["buses"] == 7


def test_the_journal_still_replays(cli):
    assert cli("replay", V1 / "journal.jsonl", "--dry-run").out.count("/breaker/") == 4
    assert cli("reliability", V1 / "town", "--events", V1 / "journal.jsonl", "--json").json["customers_out"] == 500


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_state_opens_whole(tmp_path, broker, version):
    daemon = LiveDaemon(tmp_path, broker, V1 / "town", "[service]\nslow_lane = false\nhistory_days = 1e6")
    daemon.state_dir.mkdir()
    with closing(sqlite3.connect(daemon.state_dir / "test.sqlite")) as database:
        database.executescript((V1.with_name(version) / "state.sql").read_text())
    with Scada(broker) as scada, daemon:
        scada.wait("security", open_breakers=["LA2@A1", "LA2@A2"], status="stale")
        scada.wait("alarm/supply_lost", lifecycle="acknowledged", by="night shift", note="crew sent")
        scada.wait("alarm/trip:LA2", lifecycle="out_of_service")
        assert scada.wait("reliability", customers_out=500)["out_since_s"] == 1797738158.8494365
        assert scada.wait("status")["inputs"]["measurements"]["heard"] == 1
        assert [it["event"] for it in scada.ask("history", id="trip:LA2")["history"]] == [
            "removed_from_service",
            "raised",
        ]
        assert "alarm/state_lost" not in scada.standing
