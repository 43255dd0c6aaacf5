"""Teleprotection and differential on waveforms, in `groups prove` and in a record's review. The sites are drawn in
`wave_sites`.
"""

import numpy as np
import pytest

from tests.support.wave_sites import CHAIN, TEE, written
from zonewatch.config.sections import Config
from zonewatch.faults.records.files import parse_record
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.numerical.review import review_record
from zonewatch_sim.transients.proving import FaultSweep, prove
from zonewatch_sim.transients.recorder import fault_records

CONFIG = Config()
ZONES = "relay,group,zone,shape,direction,t_s,trips,reach_ohm,offset_ohm\n"


def mhos(relay, zone1=34, zone2=62, reverse=30):
    return f"{relay},1,1,mho,,,,{zone1},\n{relay},1,2,mho,,0.4,,{zone2},\n{relay},1,3,mho,reverse,,no,{reverse},1\n"


def site(tmp_path, kind, far=None, far_mode="on", more=""):
    """Zone 2 at a reaches 22 ohm into l2, which has 20."""
    tables = {
        "relay_schemes": f"id,line,kind,echo,off_when_lost\nchannel,l1,{kind},{more or 'open,no'}\n",
        "relay_zones": ZONES + mhos("l1@a") + (far or mhos("l1@b")),
        "groups": f"relay,group,teleprotection\nl1@a,1,on\nl1@b,1,{far_mode}\n",
    }
    return written(tmp_path, CHAIN | tables)


def aided(folder, opened=(), relay="l1@a"):
    """By element, the places at which the scheme trips the relay for a fault between phases."""
    grid = read_grid(folder)
    stored = DistanceEngine(grid, CONFIG.faults, CONFIG.protection).stored
    proof = prove(
        Snapshot.normal(grid).switched(opened), grid.relays.index[relay], {"": stored}, FaultSweep(["BC"]), CONFIG
    )
    found = {}
    for fault in proof.faults:
        if trip_s := fault[""]["scheme_trip_s"]:
            assert trip_s < 0.1 and (fault[""]["problem"] == "scheme_overreach") == (fault["where"] != "line")
            found.setdefault(fault["element"], set()).add(fault["position"])
    return {element: len(places) for element, places in found.items()}


@pytest.mark.parametrize("kind", ["pott", "blocking", "differential"])
def test_a_scheme_clears_its_whole_line_at_once_and_nothing_else(tmp_path, kind):
    assert aided(site(tmp_path, kind)) == {"l1": 6}


def test_putt_needs_the_far_zone_1(tmp_path):
    assert aided(site(tmp_path, "putt")) == {"l1": 5}


def test_a_lost_channel_stops_a_permissive_scheme_and_lets_a_blocking_one_overreach(tmp_path):
    assert aided(site(tmp_path, "pott"), ["channel"]) == {}
    assert aided(site(tmp_path, "blocking"), ["channel"]) == {"l1": 6, "b": 1, "l2": 5}
    assert aided(site(tmp_path, "blocking", more="open,yes"), ["channel"]) == {}


def test_an_end_with_no_source_defeats_pott_unless_it_echoes(tmp_path):
    assert aided(site(tmp_path, "pott"), ["gc"]) == {}
    assert aided(site(tmp_path, "pott", more="weak,no"), ["gc"]) == {"l1": 6}
    assert aided(site(tmp_path, "pott", far_mode="off")) == {}


def test_a_zone_2_that_outruns_the_far_reverse_zone_is_found_by_both_methods(cli, tmp_path):
    folder = site(tmp_path, "blocking", far=mhos("l1@b", reverse=12))
    active = (result := cli("groups", "prove", folder, "l1@a", "--fault", "BC", "--resistance-ohm", 0, "--json").json)[
        "active"
    ]
    wrong = {
        (each["element"], each["position"])
        for each in result["faults"]
        if each["active"]["problem"] == "scheme_overreach"
    }
    assert wrong == {("l2", 0.7), ("l2", 0.9)}
    assert ("l1@a", "l2") in {(each["relay"], each["element"]) for each in active["stepped_events"]["findings"]}
    assert {each["shape"] for each in active["elements"]} == {"mho"} and not active["passed"]


def test_a_scheme_joins_the_three_terminals_of_a_tee(tmp_path):
    zones = ZONES + "".join(mhos(relay, 16, 90, 100) for relay in ("at@a", "bt@b", "tc@c"))
    folder = written(tmp_path, TEE | {"relay_zones": zones, "relay_schemes": "id,line,kind\nchannel,tc,pott\n"})
    assert aided(folder, relay="at@a") == {"at": 6, "bt": 6, "tc": 6}
    assert aided(folder, ["tc@c"], "at@a") == {"at": 6, "bt": 6}


def test_main_2_is_proved_on_its_own_zones_and_scheme(cli, tmp_path):
    tables = {
        "relays": "id,main_1\nl1@a,\nl1@b,\nsecond_a,l1@a\nsecond_b,l1@b\n",
        "relay_zones": ZONES + mhos("second_a", zone1=15, zone2=46) + mhos("second_b"),
        "relay_schemes": "id,line,kind,main\nchannel,l1,differential,2\n",
    }
    folder = written(tmp_path, CHAIN | tables)
    result = cli("groups", "prove", folder, "second_a", "--fault", "AG", "--resistance-ohm", 0, "--json").json
    on_line = [each["active"] for each in result["faults"] if each["where"] == "line"]
    assert [each["zone"] for each in on_line[::2]] == [1, 1, 2, 2, 2, 2] and all(
        each["scheme_trip_s"] for each in on_line
    )
    assert aided(folder) == {}
    cli("transient", folder, "second_a", "--step-us", 100, "--comtrade", tmp_path / "near.cff")
    found = cli("record", tmp_path / "near.cff", "--grid", folder, "--relay", "second_a", "--json").json
    assert found["should_trip"] and "at once by its differential scheme" in found["text"]
    assert any("l1@a trips the same breaker" in note for note in found["assumed"])


def reviewed(folder, position, opened=(), both=False):
    snapshot = Snapshot.normal(read_grid(folder))
    made = {
        name: parse_record(cff, CONFIG.records) for name, cff in fault_records(snapshot, "l1", "BC", position).items()
    }
    options = CONFIG.records, CONFIG.faults, CONFIG.protection
    remote = made["l1@b"] if both else None
    return review_record(made["l1@a"], snapshot.switched(opened), "l1@a", *options, remote=remote).record()


def test_a_trip_at_once_in_zone_2_is_right_while_the_channel_works(tmp_path):
    found, lost = (reviewed(site(tmp_path, "pott"), 0.9, opened) for opened in ([], ["channel"]))
    assert found["duration_s"] < 0.12 and (found["should_trip"], found["zone"]) == (True, 2)
    assert found["trip_s"] < 0.06 and "POTT" in found["text"]
    assert lost["should_trip"] is False and np.isclose(lost["trip_s"], 0.43, atol=0.02)


def test_one_end_cannot_say_that_the_scheme_should_have_tripped_for_a_fault_at_the_far_bus(tmp_path):
    alone, both = (reviewed(site(tmp_path, "blocking"), 0.99, both=both) for both in (False, True))
    assert alone["should_trip"] is None and "was right if the fault was on the line" in alone["text"]
    assert both["should_trip"] is True
