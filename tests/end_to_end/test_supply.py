"""The example town's day, whose indices config/examples/town/README.md works out on paper."""

import csv
import time
from datetime import datetime

import pytest

from tests.support.broker import wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import ROOT

TOWN = ROOT / "config/examples/town"
ON_PAPER = {"saifi": 0.5, "saidi_h": 0.375, "caidi_h": 0.75, "ens_kwh": 1500, "maifi": 1, "maifi_e": 0.5}


def test_the_command_books_the_day(cli):
    booked = cli("reliability", TOWN, "--events", TOWN / "events.csv", "--json").json["today"]
    assert {key: booked[key] for key in ON_PAPER} == pytest.approx(ON_PAPER)
    assert "0.375" in cli("reliability", TOWN, "--events", TOWN / "events.csv").out


def test_the_daemon_books_the_day_advises_the_tie_and_keeps_the_book_over_a_kill(tmp_path, broker):
    """The events carry their own times, and the daemon is told to believe a clock that runs a day ahead."""
    events = list(csv.DictReader((TOWN / "events.csv").read_text().splitlines()))
    start_s, first = time.time() + 600, datetime.fromisoformat(events[0]["time"])
    config = "[telemetry]\nchatter_changes = 100\nclock_tolerance_s = 86400\n[service]\nslow_lane = false"
    daemon = LiveDaemon(tmp_path, broker, TOWN, config)

    def send(rows):
        for row in rows:
            scada.breaker(row["id"], row["value"], ts=start_s + (datetime.fromisoformat(row["time"]) - first).seconds)

    def total(summary, key):
        return sum((summary[period] or {}).get(key) or 0 for period in ("year_to_date", "previous_year"))

    with Scada(broker) as scada, daemon:
        assert scada.wait("reliability", lambda it: it["predicted"])["predicted"]["status"] == "ok"
        send(events[:8])
        scada.wait("reliability", customers_out=500)
        assert scada.wait("restoration", status="advised")["tie"].startswith("TIE")
        assert "500 customers" in scada.wait("alarm/supply_lost", lambda it: it["details"]["customers"] == 500)["text"]
        assert daemon.metric("zonewatch_customers_out") == 500
        scada.breaker("LA2@A2", "faulty", ts=start_s + 8800)
        assert scada.wait("restoration", status="in_doubt", tie=None)["doubtful_breakers"] == ["LA2@A2"]
        scada.breaker("LA2@A2", "open", ts=start_s + 8900)
        send(events[8:])
        scada.wait("reliability", customers_out=0)
        scada.wait_gone("restoration")
        scada.ask("history")
        daemon.kill()
        heard = len(scada.heard)
        daemon.start()
        summary = wait_until(lambda: next((it for topic, it in scada.heard[heard:] if topic == "reliability"), None))
    for key in ("saifi", "saidi_h", "ens_kwh", "maifi", "maifi_e"):
        assert total(summary, key) == pytest.approx(ON_PAPER[key])
