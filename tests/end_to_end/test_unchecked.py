"""An alarm is not over just because nothing is left to check it with, and a kill forgets nothing that was published."""

import json
import sqlite3
from contextlib import closing

from tests.support.broker import wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import DEMO_SITE
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.metering import full_scan

CONFIG = """
[service]
assess_s = 0.1
refresh_s = 0.1
[security]
branch_outages = false
generator_outages = false
[alarms]
on_delay_s = 0
off_delay_s = 0
"""
METER, BREAKER = "alarm/bad_data:19%2Fp_mw", "alarm/topology_error:4-13-1"


def stored(daemon, key):
    with closing(sqlite3.connect(f"file:{daemon.state_dir}/test.sqlite?mode=ro", uri=True)) as database:
        row = database.execute("SELECT value FROM state WHERE kind = 'inputs' AND key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else {"breakers": {}}


def test_a_wrong_meter_and_breaker_stay_known_while_their_stations_are_stale_and_over_a_restart(tmp_path, broker):
    grid = read_grid(DEMO_SITE)
    (entry,) = full_scan(Snapshot.normal(grid), seed=1)
    sound = {key: json.loads(entry.payload)[key] for key in ("breakers", "measurements")}
    wrong = {
        "breakers": sound["breakers"] | {"4-13-1@4": "open"},
        "measurements": sound["measurements"] | {"19/p_mw": -900.0},
    }
    lost = [name for name in sound["measurements"] if name.split("/")[0].rpartition("@")[2] == "19"]

    def stand(*unchecked):
        def marked():
            return {topic for topic in (METER, BREAKER) if scada.standing[topic]["details"].get("unchecked")}

        wait_until(lambda: marked() == set(unchecked), f"just {unchecked} to be unchecked")
        for topic in (METER, BREAKER):
            scada.wait(topic, lifecycle="acknowledged")
        scada.wait("security", lambda it: it["ac"]["status"] == "ok", violation_count=0)

    with Scada(broker) as scada, LiveDaemon(tmp_path, broker, DEMO_SITE, CONFIG) as daemon:
        scada.send("scan", wrong)
        scada.ask("alarm", action="acknowledge", ids=[scada.wait(it)["id"] for it in (METER, BREAKER)], by="day shift")
        stand()
        wait_until(lambda: not any(it.startswith("overload") for it in scada.below("alarm")), "the meter's rejection")
        first = len(scada.heard)

        scada.send("scan", {"quality": "stale", "measurements": dict.fromkeys(lost, 0.0)})
        stand(METER)
        assert "cannot be checked" in scada.standing[METER]["text"]
        scada.send("scan", {"quality": "stale", "measurements": wrong["measurements"]})
        stand(METER, BREAKER)
        scada.send("scan", wrong)
        stand()

        assert daemon.stop() == 0
        daemon.start()
        stand(METER, BREAKER)
        scada.send("scan", wrong)
        stand()
        told = scada.heard[first:]
        assert all(body and body["state"] == "active" for topic, body in told if topic in (METER, BREAKER))
        assert not any(body["violation_count"] for topic, body in told if topic == "security")

        # One meter that SCADA calls bad, and a breaker whose report is corrected, are dealt with.
        scada.send("scan", sound | {"measurements": sound["measurements"] | {"19/p_mw": None}})
        scada.wait_gone(METER)
        scada.wait_gone(BREAKER)


def test_an_ac_alarm_stands_while_the_same_topology_has_no_solution(tmp_path, broker):
    config = CONFIG.replace("branch_outages = false", "")
    with Scada(broker) as scada, LiveDaemon(tmp_path, broker, DEMO_SITE, config):
        scada.send("measurement/19/p_mw", {"value": -260.0})
        scada.wait("alarm/voltage:15", lambda it: it["details"]["contingency"] == "3-15-1")
        scada.send("measurement/19/p_mw", {"value": -500.0})
        scada.wait("alarm/unsolved:ac-outages", lambda it: "3-15-1" in it["details"]["contingencies"])
        scada.wait("alarm/voltage:15", lambda it: it["details"].get("unchecked"), state="active")
        scada.wait("alarm/voltage:19", lambda it: "unchecked" not in it["details"], priority="high")
        scada.send("measurement/19/p_mw", {"value": -1500.0})
        scada.wait("alarm/unsolved:ac")
        scada.wait("alarm/voltage:19", lambda it: it["details"].get("unchecked"), state="active")
        scada.breaker("4-13-1@4", "open")
        scada.wait_gone("alarm/voltage:19")


def test_a_breaker_change_is_stored_before_it_has_settled(tmp_path, broker):
    with Scada(broker) as scada, LiveDaemon(tmp_path, broker, DEMO_SITE, CONFIG, settle_s=600) as daemon:
        scada.breaker("4-13-1@4", "open")
        wait_until(lambda: "4-13-1@4" in stored(daemon, "states")["breakers"], "the state on disk")
        daemon.kill()
        scada.wait("status", state="offline")
        scada.standing = {}
        daemon.start()
        scada.wait("security", open_breakers=["4-13-1@4"], status="stale")
