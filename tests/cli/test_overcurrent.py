"""zonewatch overcurrent, as a user runs it."""

import shutil

import pytest

from tests.support.places import DEMO_SITE, ROOT

RING = ROOT / "config/examples/ring"
ISLAND = ("--open", "T1", "--open", "T2")


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(RING, tmp_path / "ring")


def by_id(ran):
    return {record["id"]: record for record in ran.json["relays"]}


def test_settings(cli):
    relays = by_id(cli("overcurrent", "settings", RING, *ISLAND, "--json"))
    assert [relays[name]["status"] for name in ("T1-S-51", "SA-S-67", "SA-S-67N")] == ["open", "ok", "no_source"]
    assert relays["SA-S-67"]["change_pct"]["pickup_a"] < -20 and relays["T1-S-51"]["pickup_a"] is None
    assert cli("overcurrent", "settings", RING).out.startswith("26 relays: 26 set")


def test_design_gives_the_groups_of_the_example_agrees_with_their_audit_and_keeps_an_earlier_one(cli, tmp_path):
    found = cli("overcurrent", "design", RING, "--out", tmp_path, "--json").json
    assert (tmp_path / "overcurrent_groups.csv").read_text() == (RING / "overcurrent_groups.csv").read_text()
    audits = cli("overcurrent", "audit", RING, "--outages", "--json").json["outages"]
    stuck = [case | {"outage": each["id"]} for each in audits for case in each["no_adequate_group"]]
    assert (found["outages"], found["uncovered"]) == (12, stuck)
    refused = {(group["relay"], each["id"]) for each in audits for group in each["refused"]}
    assert all((case["relay"], case["outage"]) in refused for case in stuck), "the checks alone leave none uncovered"
    outages = {each["id"]: each for each in audits}
    assert not outages[None]["unsafe"] and "SC-S-67" in outages["island"]["advised"]
    assert "T1@S" in outages["island"]["return_before_closing"]["SC-S-67"]
    events = outages["island"]["stepped_events"]
    assert events["active"]["counts"]["wrong_trip"] > events["advised"]["counts"]["wrong_trip"] == 0
    assert "--force" in cli("overcurrent", "design", RING, "--out", tmp_path).err
    single = cli("overcurrent", "design", RING, "--out", tmp_path, "--force", "--groups", "1", "--json").json
    assert single["groups"] == 26 and "island" in {each["outage"] for each in single["uncovered"]}


def test_designed_groups_in_secondary_amperes_read_back(cli, site):
    relays = site / "overcurrent_relays.csv"
    head, *rows = relays.read_text().splitlines()
    relays.write_text("\n".join([head + ",amperes", *(row + ",secondary" for row in rows)]))
    assert "Wrote" in cli("overcurrent", "design", site, "--out", site.parent / "new").out
    shutil.copy(site.parent / "new/overcurrent_groups.csv", site)
    assert "SA-S-67,1,1.2," in (site / "overcurrent_groups.csv").read_text()
    assert cli("overcurrent", "audit", site, *ISLAND).out == cli("overcurrent", "audit", RING, *ISLAND).out


def test_audit(cli):
    assert "0 in an unsafe group, 0 should switch" in cli("overcurrent", "audit", RING).out
    relay = by_id(cli("overcurrent", "audit", RING, *ISLAND, "--json"))["SC-S-67"]
    assert relay["reason"] == "unsafe" and relay["groups"][0]["safe"] is False and relay["groups"][0]["findings"]
    assert set(relay["cause"]) == {"T1@HV", "T1@S", "T2@HV", "T2@S"}
    back = by_id(cli("overcurrent", "audit", RING, "--active", f"SC-S-67={relay['advised_group']}", "--json"))
    assert back["SC-S-67"]["advised_group"] == 1 and not back["SC-S-67"]["active_group_assumed"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["settings", DEMO_SITE], "no overcurrent relays"),
        (["audit", RING, "--active", "SA-S-76=2"], "Did you mean"),
        (["audit", RING, "--active", "SA-S-67=9"], "from 1 to 8"),
        (["audit", RING, "--outages", "--open", "SA"], "takes no --open"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    ran = cli("overcurrent", *arguments)
    assert ran.code == 2 and message in ran.err


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("relays", "X,DE,S,phase,none,100,1,iec_si,no,", "relay X: bus is at neither end"),
        ("relays", "DE@D,DE,D,phase,none,100,1,iec_si,no,", "id is a distance relay's"),
        ("relays", "X,SA,S,phase,none,100,1,iec_si,no,", "relay X: direction is covered by another"),
        ("relays", "X,DE,D,phase,none,1,100,iec_si,no,", "ct_primary_a is less than"),
        ("relays", "X,DE,D,phase,none,100,1,inverse,no,", "iec_si"),
        ("groups", "SA-S-67,8,400,16,", "relay SA-S-67, group 8: dial is above"),
        ("groups", "SA-S-67,8,400,0.1,900", "instantaneous column says no"),
        ("groups", "BD-B-51,8,400,0.1,300", "instantaneous_a is below pickup_a"),
        ("groups", "SA-S-67,8,0,0.1,", "pickup_a"),
    ],
)
def test_a_table_that_contradicts_itself_is_refused(cli, site, table, row, message):
    with (site / f"overcurrent_{table}.csv").open("a") as stream:
        stream.write(row + "\n")
    ran = cli("overcurrent", "audit", site)
    assert ran.code == 2 and message in ran.err and f"overcurrent_{table}.csv" in ran.err


def test_no_groups_and_no_sources(cli, site):
    dark = by_id(cli("overcurrent", "audit", site, "--open", "GRID", "--open", "CHP", "--json"))
    assert {(each["status"], each["advised_group"]) for each in dark.values()} == {("dead", None)}
    (site / "overcurrent_groups.csv").unlink()
    assert "zonewatch overcurrent design" in cli("overcurrent", "audit", site).err
