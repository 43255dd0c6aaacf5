"""What goes wrong around a daemon raises an alarm, and the grid is still watched."""

import json
import resource
import shutil
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest

from tests.support.broker import Broker, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import DEMO_SITE

BREAKER, TRIP = "12-17-1@12", "alarm/trip:12-17-1"
CONFIG = "[service]\nslow_lane = false\n"

# Every Python process of the daemon runs this first: the settings study throws while a certain file exists.
SABOTAGE = """
import os, sys
if sys.orig_argv[-1].startswith("from zonewatch"):
    from zonewatch.protection.distance.engine import DistanceEngine
    sound = DistanceEngine.compute
    DistanceEngine.compute = lambda *given, **named: 1 / 0 if os.path.exists({flag!r}) else sound(*given, **named)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """It starts on a damaged state file, with an advisory of an earlier run left in the broker."""
    folder = tmp_path_factory.mktemp("failures")
    shutil.copytree(DEMO_SITE, folder / "grid")
    (folder / "sitecustomize.py").write_text(SABOTAGE.format(flag=str(folder / "throw")))
    (folder / "state").mkdir()
    (folder / "state/test.sqlite").write_bytes(b"not a database" * 100)
    with Broker(folder) as broker, Scada(broker) as scada:
        scada.publish("zonewatch/test/advisory/gone", "{}", retain=True)
        with LiveDaemon(folder, broker, folder / "grid", CONFIG, environment={"PYTHONPATH": str(folder)}) as daemon:
            yield folder, broker, daemon, scada


def still_watches(scada):
    scada.breaker(BREAKER, "open")
    scada.wait(TRIP, state="active")
    scada.breaker(BREAKER, "closed")
    scada.wait_gone(TRIP)


def test_a_damaged_state_file_is_kept_and_reported(site):
    folder, _, _, scada = site
    (kept,) = (folder / "state").glob("*.damaged-*")
    assert kept.read_bytes() == b"not a database" * 100
    assert kept.name in scada.wait("alarm/state_lost")["text"]
    still_watches(scada)


def test_what_an_earlier_run_left_in_the_broker_is_removed(site):
    wait_until(lambda: ("advisory/gone", None) in site[3].heard, "the removal")


def test_a_study_that_throws_leaves_the_others_running(site):
    folder, _, daemon, scada = site
    (folder / "throw").touch()
    scada.breaker(BREAKER, "open")
    scada.breaker("22-24-1@22", "open")
    assert "ZeroDivisionError" in scada.wait("alarm/study_failed:settings")["text"]
    scada.wait("alarm/overload:1-17-1", priority="high")
    assert any("Traceback" in (event.get("exception") or "") for event in daemon.events())
    (folder / "throw").unlink()
    scada.wait_gone("alarm/study_failed:settings")
    wait_until(lambda: scada.below("advisory"), "the advice that was owed")
    scada.breaker("22-24-1@22", "closed")
    still_watches(scada)


def test_a_worker_that_is_killed_starts_again(site):
    for child in psutil.Process(site[2].process.pid).children():
        child.kill()
    still_watches(site[3])


def test_a_disk_that_takes_no_more_is_reported_and_caught_up_with(site):
    _, _, daemon, scada = site
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    scada.breaker(BREAKER, "open")
    for alarm in ("alarm/storage_failed:state", "alarm/storage_failed:journal", TRIP):
        scada.wait(alarm, state="active")
    assert scada.ask("alarm", action="acknowledge", ids=["trip:12-17-1"], by="full disk")["stored"] is False
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    scada.breaker(BREAKER, "closed")
    scada.wait_gone("alarm/storage_failed:state")
    scada.wait_gone("alarm/storage_failed:journal")
    assert "full disk" in [entry["by"] for entry in scada.ask("history")["history"]]


def test_a_bad_reload_keeps_the_old_model_and_a_good_one_keeps_the_state(site):
    folder, _, daemon, scada = site
    scada.breaker(BREAKER, "open")
    scada.wait("alarm/overload:1-17-1", priority="high")
    scada.ask("alarm", action="acknowledge", ids=["trip:12-17-1"], by="before the reload")
    daemon.config.write_text(CONFIG + "settle_z = 1")
    daemon.process.send_signal(signal.SIGHUP)
    assert "settle_z" in scada.wait("alarm/reload_failed")["text"]
    (folder / "ratings").mkdir()
    (folder / "ratings/branches.csv").write_text("id,rating_mva\n1-17-1,900\n")
    daemon.config.write_text(CONFIG + '[grid]\ntables = ["ratings"]')
    daemon.process.send_signal(signal.SIGHUP)
    scada.wait_gone("alarm/reload_failed")
    scada.wait_gone("alarm/overload:1-17-1")
    assert scada.standing["security"]["open_breakers"] == [BREAKER]
    assert scada.standing[TRIP]["by"] == "before the reload"


def test_a_second_daemon_on_the_same_state_is_refused(site):
    _, broker, daemon, _ = site
    second = LiveDaemon(site[0] / "second", broker, DEMO_SITE)
    second.command.append(f"--state-dir={daemon.state_dir}")
    assert second.start(wait=False).process.wait(60) == 2
    assert "another zonewatch uses this state directory" in second.log.read_text()


def test_a_kill_leaves_the_will_and_no_process(site):
    _, _, daemon, scada = site
    workers = psutil.Process(daemon.process.pid).children()
    daemon.kill()
    scada.wait("status", state="offline")
    wait_until(lambda: not any(it.is_running() and it.status() != "zombie" for it in workers), "the workers to end")
    revisions = [body["revision"] for topic, body in scada.heard if topic == "security"]
    assert revisions == sorted(revisions)


def stored(daemon, key):
    with closing(sqlite3.connect(f"file:{daemon.state_dir}/test.sqlite?mode=ro", uri=True)) as database:
        row = database.execute("SELECT value FROM state WHERE kind = 'inputs' AND key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else {"breakers": {}}


def test_a_breaker_change_is_stored_before_it_has_settled(tmp_path, broker):
    with Scada(broker) as scada, LiveDaemon(tmp_path, broker, DEMO_SITE, CONFIG, settle_s=600) as daemon:
        scada.breaker("4-13-1@4", "open")
        wait_until(lambda: "4-13-1@4" in stored(daemon, "states")["breakers"], "the state on disk")
        daemon.kill()
        scada.wait("status", state="offline")
        scada.standing = {}
        daemon.start()
        scada.wait("security", open_breakers=["4-13-1@4"], status="stale")
