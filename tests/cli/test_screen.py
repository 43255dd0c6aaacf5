import json

import pytest

from tests.support.places import DEMO_SITE, matpower_file

UNITS = [word for bus in range(1, 7) for word in ("--open", f"G{bus}-1")]


def statuses(document):
    return {row["id"]: row["status"] for row in document["contingencies"]}


def test_dc_is_the_default_and_gives_the_published_overloads(cli):
    document = cli("screen", DEMO_SITE, "--json").json
    value = {(row["contingency"], row["element"]): row["value"] for row in document["violations"]}
    assert document["method"] == "dc" and document["operating_state"] == "alert"
    assert value["12-17-1", "1-17-1"] == pytest.approx(152.17, abs=0.01)
    assert value["25-27-1", "4-11-1"] == pytest.approx(210, abs=0.01)


@pytest.mark.parametrize("method", ["dc", "zbus", "ac"])
def test_every_method_gives_statuses_and_violations(cli, method):
    arguments = ("screen", DEMO_SITE, "--method", method, "--open", "12-17-1")
    document = cli(*arguments, "--json").json
    assert statuses(document)["8-9-1"] == "islanding"
    standing = [row for row in document["violations"] if row["contingency"] is None]
    assert [(row["element"], row["limit"], row["pre_existing"]) for row in standing] == [("1-17-1", 132.26, True)]
    assert standing[0]["unit"] == ("MW" if method == "dc" else "MVA")
    assert sum(line.startswith("1-17-1  ") for line in cli(*arguments).out.splitlines()) == 1
    assert cli("screen", DEMO_SITE, "--method", method, *UNITS, "--n-2", "--json").json["operating_state"] == "extreme"


@pytest.mark.parametrize("method", ["dc", "zbus", "ac"])
def test_outages_can_be_chosen_and_added_to(cli, method):
    arguments = ("screen", DEMO_SITE, "--method", method, "--json")
    chosen = cli(*arguments, "--outage", "1-17-1", "--outage", "bus:9").json
    assert statuses(chosen) == {"1-17-1": "secure", "bus:9": "islanding"}
    more = cli(*arguments, "--busbars", "--n-2", "--most-pairs", 3).json
    assert len(more["contingencies"]) == 40 + 27 + 3
    assert [status != "secure" for name, status in statuses(more).items() if " + " in name] == [True] * 3
    assert "were NOT" in more["notes"][-1]


def test_ac_sees_voltages_and_says_what_it_confirmed(cli):
    arguments = ("screen", matpower_file("case118"), "--method", "ac", "--json")
    screened, full = cli(*arguments).json, cli(*arguments, "--full", "--workers", 2).json
    assert {row["unit"] for row in screened["violations"]} == {"pu"}
    assert statuses(screened) == statuses(full)
    assert {row["confirmed"] for row in screened["contingencies"]} == {True, False}
    assert {row["confirmed"] for row in full["contingencies"]} == {True}


def test_an_outage_that_diverges_has_a_status_and_no_numbers(cli):
    arguments = ("screen", matpower_file("case57"), "--method", "ac")
    document = cli(*arguments, "--json").json
    unsolved = {name for name, status in statuses(document).items() if status == "unsolved"}
    assert "35-36-1" in unsolved and not unsolved & {row["contingency"] for row in document["violations"]}
    assert "Outages without a solution" in cli(*arguments).out


@pytest.mark.parametrize("method", ["zbus", "ac"])
def test_a_base_case_that_diverges_exits_with_1(cli, tmp_path, method):
    (tmp_path / "loads.csv").write_text("id,p_mw\nL9,2000\n")
    ran = cli("screen", DEMO_SITE, "--tables", tmp_path, "--method", method, "--json")
    assert (ran.code, json.loads(ran.out)["status"]) == (1, "unsolved") and "the AC power flow" in ran.err


def test_a_line_replaced_by_its_like_and_a_shift_undone_change_nothing(cli):
    changes = ("--trip", "8-9-1", "--add-line", f"8,9,{0.043 / 5.36},0.043", "--shift", "2,6,40", "--shift", "2,6,-40")
    document = cli("screen", DEMO_SITE, "--method", "zbus", *changes, "--json").json
    assert list(statuses(document).values()) == ["secure"]
    for bus in document["buses"]:
        assert bus["v_pu"] == pytest.approx(bus["v_before_pu"], abs=1e-6)
    current = {row["id"]: abs(complex(*row["i_from_pu"])) for row in document["branches"]}
    assert current["8-9-1"] == 0 and current["new:8-9-1"] == pytest.approx(0.53, abs=0.01)
    assert "new:8-9-1" in cli("screen", DEMO_SITE, "--method", "zbus", *changes).out


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--full", "--method ac"),
        ("--outage 1-17", "Did you mean"),
        ("--shift 1,2,5", "--method zbus"),
        ("--method zbus --shift 1,2", "FROM,TO,MW"),
        ("--method zbus --shift 1,2,nan", "FROM,TO,MW"),
        ("--method zbus --shift 1,99,5", "no bus '99'"),
        ("--method zbus --shift 1,5,5 --trip 5-24-1", "one live island"),
        ("--method zbus --add-line 1,2,0,0", "needs an impedance"),
        ("--method zbus --add-line 1,9,0,0.1 --open 8-9-1", "both live"),
        ("--method zbus --trip 1-17-1 --n-2", "one case"),
    ],
)
def test_bad_requests_are_refused(cli, flags, complaint):
    ran = cli("screen", DEMO_SITE, *flags.split())
    assert ran.code == 2 and complaint in ran.err


@pytest.mark.parametrize("method", ["zbus", "ac"])
def test_the_other_islands_are_screened_where_one_has_no_solution(cli, tmp_path, method):
    buses = [(1, 3, 0), (2, 1, 50), (3, 3, 0), (4, 1, 900)]
    rows = {
        "bus": [f"{bus} {kind} {mw} 0 0 0 1 1 0 230 1 1.1 0.9" for bus, kind, mw in buses],
        "gen": [f"{bus} 0 0 999 -999 1 100 1 1000 0" for bus in (1, 3)],
        "branch": [f"{ends} 0 0.5 0 0 0 0 0 0 1 -360 360" for ends in ("1 2", "1 2", "3 4")],
    }
    tables = "".join(f"mpc.{name} = [{';'.join(each)}];\n" for name, each in rows.items())
    (path := tmp_path / "two.m").write_text(f"function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}")
    ran = cli("screen", path, "--method", method, "--outage", "1-2-1", "--outage", "3-4-1", "--json")
    assert (ran.code, json.loads(ran.out)["operating_state"]) == (1, "unknown")
    assert statuses(json.loads(ran.out)) == {"1-2-1": "secure", "3-4-1": "unsolved"}
    assert "Unknown. The AC flow of an island" in cli("screen", path, "--method", method, "--outage", "1-2-1").out
