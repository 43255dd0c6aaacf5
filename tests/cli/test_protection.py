"""faults, settings and groups, as a user runs them."""

import csv
import re
import shutil

import pytest

from tests.support.places import DEMO_SITE, matpower_file

CASE118 = matpower_file("case118")
KEYS = "id status i3ph_ka ipn_ka ishn_ka zs1_ohm zs0_ohm rule x2_rule_ohm x1_ohm r1pp_ohm r1pe_ohm x2_ohm r2pp_ohm"
KEYS += " r2pe_ohm t2_s graded_by_time change_pct band assumed limit flags"
GROUP = "1-12-1@1,{group},{x1},28,55,40,38,71,0.6"


def by_id(records):
    return {record["id"]: record for record in records}


def read(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_faults(cli):
    buses = by_id(cli("faults", CASE118, "--open", "9-10-1", "--open", "G10-1", "--json").json["buses"])
    assert (buses["10"]["status"], buses["10"]["i3ph_ka"], buses["10"]["i1ph_ka"]) == ("dead", None, None)
    assert by_id(cli("faults", CASE118, "--json").json["buses"])["2"]["i3ph_ka"] == pytest.approx(6.0736, abs=1e-4)
    table = cli("faults", DEMO_SITE).out
    assert "THAWRA" in table.splitlines()[3] and "Assumed: lines with z0 = 3 z1: 34" in table
    assert "peak kA" in cli("faults", DEMO_SITE, "--standard", "iec60909").out


def test_settings(cli):
    relays = by_id(cli("settings", CASE118, "--open", "23-25-1", "--json").json["relays"])
    assert len(relays) == 350 and all(set(KEYS.split()) <= relay.keys() for relay in relays.values())
    moved, opened = relays["25-27-1@27"], relays["23-25-1@23"]
    assert (moved["x2_ohm"], moved["band"], moved["assumed"]) == (pytest.approx(37.2501, abs=1e-4), 4, True)
    assert moved["change_pct"]["x2_ohm"] < -20 and len(moved["zs1_ohm"]) == 2
    assert (opened["status"], opened["x2_ohm"], opened["zs1_ohm"], opened["band"]) == ("open", None, None, None)
    lines = cli("settings", CASE118, "--open", "23-25-1").out.splitlines()
    assert lines[0].startswith("347 of 350 relays") and " 4 " in lines[4]


def test_infeed_is_a_flag(cli):
    secure, present = (
        by_id(cli("settings", CASE118, "--infeed", infeed, "--json").json["relays"]) for infeed in ("secure", "present")
    )
    assert secure["1-3-1@3"]["x2_ohm"] < present["1-3-1@3"]["x2_ohm"]


def test_explain_gives_every_step_and_a_plot(cli, tmp_path):
    pytest.importorskip("matplotlib")
    out = cli("settings", CASE118, "--explain", "1-3-1@1", "--plot", tmp_path / "rx.svg").out
    for expected in ("Ip-n = 2.538 kA", "Rule B", "30.817 ohm", "Resistive reach, zone 2", "no rating", "3-5-1"):
        assert expected in " ".join(out.split())
    assert "faults as seen" in (tmp_path / "rx.svg").read_text()
    opened = cli("settings", CASE118, "--open", "1-3-1", "--explain", "1-3-1@1", "--json").json
    assert "its line is open" in opened["explanation"]["steps"][0]["text"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["faults", matpower_file("case14")], "base kV of 0"),
        (["settings", matpower_file("case14"), "--json"], "base kV of 0"),
        (["faults", DEMO_SITE, "--minimum"], "needs --standard iec60909"),
        (["settings", DEMO_SITE, "--explain", "1-12-1@2"], "Did you mean"),
        (["settings", DEMO_SITE, "--plot", "rx.png"], "needs --explain"),
        (["groups", "audit", CASE118], "no stored groups"),
        (["groups", "audit", DEMO_SITE, "--active", "1-12-1@1=9"], "from 1 to 8"),
        (["groups", "audit", DEMO_SITE, "--outages", "--open", "1-12-1"], "takes no --open"),
    ],
)
def test_mistakes_are_named(cli, arguments, message):
    ran = cli(*arguments)
    assert (ran.code, ran.out) == (2, "") and message in ran.err


def test_the_demo_holds_the_groups_that_design_gives(cli, tmp_path):
    summary = cli("groups", "design", DEMO_SITE, "--infeed", "present", "--out", tmp_path, "--json").json
    assert read(tmp_path / "groups.csv") == read(DEMO_SITE / "groups.csv")
    assert summary["uncovered"] == read(tmp_path / "uncovered.csv") == []
    assert len(list((tmp_path / "sheets").iterdir())) == summary["relays"] == 61
    sheet = (tmp_path / "sheets" / "25-27-1@25.txt").read_text()
    assert "FEIROZEH towards ADRA-II" in sheet and "CT 1000/1 A" in sheet
    second = next(row["relay"] for row in read(tmp_path / "groups.csv") if row["group"] == "2")
    assert re.search(r"Group 2 is for the outage of: \w", (tmp_path / "sheets" / f"{second}.txt").read_text())
    again = cli("groups", "design", DEMO_SITE, "--out", tmp_path)
    assert again.code == 2 and "--force" in again.err


def test_a_listed_double_outage_is_designed_for_and_what_is_left_is_written(cli, tmp_path):
    listed = tmp_path / "contingencies.csv"
    listed.write_text("contingency,element\nboth,6-27-1\nboth,7-27-1\n")
    (tmp_path / "quick.toml").write_text("[protection]\nt2_most_s = 0.6\n")
    given = "--tables", listed, "--config", tmp_path / "quick.toml", "--groups", 1
    out = cli("groups", "design", DEMO_SITE, *given, "--out", tmp_path / "one").out
    assert "from 41 outages" in out and "No group is safe" in out
    assert {"relay": "25-27-1@25", "outage": "both", "check": "zone2_selectivity"} in read(
        tmp_path / "one/uncovered.csv"
    )
    assert "NO GROUP IS SAFE" in (tmp_path / "one/sheets/25-27-1@25.txt").read_text()


def test_audit(cli):
    assert "0 in an unsafe group, 0 should switch" in cli("groups", "audit", DEMO_SITE).out
    outages = cli("groups", "audit", DEMO_SITE, "--outages", "--json").json["outages"]
    outage = next(each for each in outages if each["advised"] and each["advised"] == each["unsafe"])
    opened, name = ("--open", outage["id"]), outage["advised"][0]
    relays = by_id(cli("groups", "audit", DEMO_SITE, *opened, "--json").json["relays"])
    relay = relays[name]
    assert [name for name, each in relays.items() if each["reason"] == "unsafe"] == outage["unsafe"]
    assert relay["failed_check"] == "zone2_selectivity" and relay["against"] == outage["advisories"][0]["against"]
    assert not relay["groups"][0]["safe"] and relay["groups"][relay["advised_group"] - 1]["safe"]
    followed = [f"--active={name}={relays[name]['advised_group']}" for name in outage["advised"]]
    assert "0 in an unsafe group" in cli("groups", "audit", DEMO_SITE, *opened, *followed).out


@pytest.mark.parametrize(
    ("table", "rows", "message"),
    [
        ("groups", GROUP.format(group=1, x1=41), "relay 1-12-1@1, group 1: x1_ohm is beyond x2_ohm"),
        ("groups", GROUP.format(group=2, x1=28), "relay 1-12-1@1, group 2: group 1, the normal one, is missing"),
        ("groups", GROUP.format(group=1, x1=28) + ",60", "group 1: t3_s is missing"),
        ("groups", GROUP.format(group=1, x1=28) + ",,0.7", "kr is missing"),
        ("relays", "1-12-1@1,secondary,1000,1,230000,", "relay 1-12-1@1: vt_secondary_v is missing"),
        ("relays", "1-12-1@1,primary,1,1000,,", "ct_primary_a is less than ct_secondary_a"),
    ],
)
def test_a_table_that_contradicts_itself_is_refused_by_relay_and_field(cli, tmp_path, table, rows, message):
    headings = {
        "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s,x3_ohm,kn",
        "relays": "id,ohms,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v",
    }[table]
    site = shutil.copytree(DEMO_SITE, tmp_path / "site", ignore=shutil.ignore_patterns("groups.csv", "relays.csv"))
    (site / f"{table}.csv").write_text(f"{headings}\n{rows}{',' * (headings.count(',') - rows.count(','))}\n")
    ran = cli("settings", site)
    assert ran.code == 2 and f"{table}.csv" in ran.err and message in ran.err
