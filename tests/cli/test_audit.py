"""`groups audit` beside stepped events, on a plant whose only line ends at a short line and a long one.

G - a --l1 (40 ohm)-- b --short (4 ohm)-- c
                      '--long (60 ohm)--- d - Gd

Zone 2 of l1@a passes the end of the short line. Its group 1 waits for that line's zone 2. Its group 2 does not, and
suits the grid only while the short line is dead.
"""

import numpy as np
import pytest

from tests.support.coordination import DEFAULTS
from tests.support.places import ROOT
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.audit import AuditStudy, audit_topology

RING = ROOT / "config/examples/ring"
TABLES = {
    "buses": "id,base_kv\na,100\nb,100\nc,100\nd,100\n",
    "branches": "id,from_bus,to_bus,r_pu,x_pu\nl1,a,b,0.04,0.4\nshort,b,c,0.004,0.04\nlong,b,d,0.06,0.6\n",
    "generators": "id,bus,rated_mva,x1_pu,x0_pu\nG,a,100,0.1,0.1\nGd,d,100,2,2\n",
    "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s\n"
    "l1@a,1,34,30,60,48,40,80,0.6\nl1@a,2,34,30,60,60,40,80,0.35\nshort@b,1,3.4,20,40,6,40,80,0.35\n",
}


@pytest.fixture
def site(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def relay(ran, name="l1@a"):
    return next(record for record in ran.json["relays"] if record["id"] == name)


def causes(findings):
    return {(each["problem"], each["relay"], each["element"]) for each in findings}


def narrow_the_short_line(site):
    """Its relay then misses faults through the towers' 10 ohm, which l1@a sees."""
    (site / "groups.csv").write_text(TABLES["groups"].replace("3.4,20,40,6,40,80", "3.4,4,4,6,4,4"))


def test_a_safe_relay_is_not_sent_to_a_group_that_trips_wrongly_when_the_line_comes_back(cli, site):
    record = relay(cli("groups", "audit", site, "--open", "short", "--json"))
    assert (record["advised_group"], record["reason"], record["return_before_closing"]) == (1, None, [])
    assert [group["safe"] for group in record["groups"]] == [True, True]

    (site / "closer.toml").write_text("[coordination]\nadvise_closer = true\n")
    out = cli("groups", "audit", site, "--open", "short", "--config", site / "closer.toml").out
    assert "0 should switch" in out and "Group 2 of l1@a was refused: with line short" in out


def test_a_relay_that_is_in_that_group_must_return_before_closing(cli, site):
    flags = "--open", "short", "--active", "l1@a=2"
    assert relay(cli("groups", "audit", site, *flags, "--json"))["return_before_closing"] == ["short@b", "short@c"]
    assert "return it to group 1 before closing" in cli("groups", "audit", site, *flags).out


def test_a_group_that_races_for_a_line_live_from_one_end_is_not_safe(cli, site):
    first, second = relay(cli("groups", "audit", site, "--open", "short@c", "--json"))["groups"]
    assert first["safe"] and (second["safe"], second["trips_wrongly_for"]) == (False, ["short"])

    ran = cli("groups", "audit", site, "--open", "short@c", "--active", "l1@a=2", "--json")
    events, race = ran.json["stepped_events"], ("wrong_trip", "l1@a", "short")
    assert (relay(ran)["failed_check"], events["switched"]) == ("stepped_events", {"l1@a": 1})
    assert race in causes(events["active"]["findings"]) - causes(events["advised"]["findings"])


def test_every_finding_of_the_coordination_study_is_named_and_nothing_sounds_clear(cli, site):
    narrow_the_short_line(site)
    named = causes(cli("groups", "audit", site, "--json").json["stepped_events"]["advised"]["findings"])
    usual, flat = (cli("coordination", site, *flags, "--json").json for flags in ([], ["--resistance-ohm", 10]))
    assert named == causes(usual["findings"]) | causes(flat["findings"]) and ("wrong_trip", "l1@a", "short") in named
    out = cli("groups", "audit", site).out
    assert "SOME FAULTS STILL GO WRONG" in out.splitlines()[0] and "trips wrongly  line short" in out


def test_an_outage_lists_only_what_the_normal_topology_does_not(cli, site):
    """The quick zone 2 races for the short line in any case, and without the infeed Gb for the long one too."""
    (site / "generators.csv").write_text(TABLES["generators"] + "Gb,b,100,0.2,0.2\n")
    (site / "groups.csv").write_text(TABLES["groups"].replace("48,40,80,0.6", "110,40,80,0.35"))
    found = cli("groups", "audit", site, "--outages", "--json").json
    normal = causes(found["normal"]["stepped_events"]["active"]["findings"])
    news = {each["id"]: causes(each["stepped_events"]["active"]["findings"]) for each in found["outages"]}
    assert ("wrong_trip", "l1@a", "short") in normal and ("wrong_trip", "l1@a", "long") in news["Gb"]
    for outage, new in news.items():
        alone = cli("groups", "audit", site, "--open", outage, "--json").json["stepped_events"]["active"]
        assert new == causes(alone["findings"]) - normal


def test_active_takes_an_overcurrent_relay_too_and_its_advice_is_not_hidden(cli, site):
    (site / "overcurrent_relays.csv").write_text(
        "id,branch,bus,measures,direction,ct_primary_a,curve\nR,short,b,phase,forward,400,iec_si\n"
    )
    (site / "overcurrent_groups.csv").write_text("relay,group,pickup_a,dial\nR,1,200,0.1\nR,2,5000,0.1\n")
    flags = "--active", "R=2", "--active", "l1@a=1"
    assert "as `zonewatch overcurrent audit` says: R" in cli("groups", "audit", site, *flags).out
    assert relay(cli("overcurrent", "audit", site, *flags, "--json"), "R")["advised_group"] == 1


@pytest.mark.parametrize("overcurrent", [True, False])
def test_simulating_only_what_the_advice_touches_equals_simulating_everything(site, overcurrent):
    grid = read_grid(RING if overcurrent else site)
    closed = Snapshot.normal(grid).switched(["T1", "T2"] if overcurrent else ["short@c"]).closed
    groups = None if overcurrent else np.where(grid.relays.id == "l1@a", 2, 1)
    options = DEFAULTS.faults, DEFAULTS.protection, DEFAULTS.overcurrent, DEFAULTS.coordination
    audit = audit_topology(AuditStudy(grid, *options, closed, groups))
    everything = audit.simulator.run(audit.active.faults, audit.advice.followed)
    assert (everything.verdict != audit.active.verdict).any()
    np.testing.assert_array_equal(audit.advised.verdict, everything.verdict)
    np.testing.assert_allclose(audit.advised.endings.cleared_s, everything.endings.cleared_s)
