"""An alarm is not over just because nothing is left to check it with."""

import json

from tests.support.places import DEMO_SITE
from tests.support.virtual import VirtualSite
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.metering import full_scan

CONFIG = """
[service]
assess_s = 1.0
refresh_s = 0.1
[security]
branch_outages = false
generator_outages = false
[dispatch]
strategy = "base"
[alarms]
on_delay_s = 0
off_delay_s = 0
"""
METER, BREAKER = "alarm/bad_data:19%2Fp_mw", "alarm/topology_error:4-13-1"


def test_a_wrong_meter_and_breaker_stay_known_while_their_stations_are_stale_and_over_a_restart(tmp_path):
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

        scada.until(lambda: marked() == set(unchecked), f"just {unchecked} to be unchecked")
        for topic in (METER, BREAKER):
            scada.wait(topic, lifecycle="acknowledged")
        scada.wait("security", lambda it: it["ac"]["status"] == "ok", violation_count=0)

    with VirtualSite(tmp_path, DEMO_SITE, CONFIG) as scada:
        scada.send("scan", wrong)
        scada.ask("alarm", action="acknowledge", ids=[scada.wait(it)["id"] for it in (METER, BREAKER)], by="day shift")
        stand()
        scada.until(lambda: not any(it.startswith("overload") for it in scada.below("alarm")), "the meter's rejection")
        first = len(scada.heard)

        scada.send("scan", {"quality": "stale", "measurements": dict.fromkeys(lost, 0.0)})
        stand(METER)
        assert "cannot be checked" in scada.standing[METER]["text"]
        scada.send("scan", {"quality": "stale", "measurements": wrong["measurements"]})
        stand(METER, BREAKER)
        scada.send("scan", wrong)
        stand()

        scada.stop()
        scada.start()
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


def test_an_ac_alarm_stands_while_the_same_topology_has_no_solution(tmp_path):
    config = CONFIG.replace("branch_outages = false", "")
    with VirtualSite(tmp_path, DEMO_SITE, config) as scada:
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
