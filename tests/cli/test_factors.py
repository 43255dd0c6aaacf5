import csv

import pytest

from tests.support.places import DEMO_SITE, matpower_file, public_file


@pytest.fixture
def five_buses(tmp_path):
    lines = "1-2,1,2,0.1\n1-4,1,4,0.05\n2-3,2,3,0.0625\n5-2,5,2,0.04\n5-3,5,3,0.05\n5-4,5,4,0.08\n"
    (tmp_path / "buses.csv").write_text("id\n1\n2\n3\n4\n5\n")
    (tmp_path / "branches.csv").write_text("id,from_bus,to_bus,x_pu\n" + lines)
    (tmp_path / "generators.csv").write_text("id,bus\nG1,1\n")
    (tmp_path / "shunts.csv").write_text("id,bus,b_mvar\nX,2,-20\n")
    return tmp_path


def test_everything_is_given_for_a_small_grid(cli, five_buses):
    document = cli("factors", five_buses, "--json").json
    z = {(row["row"], row["column"]): row["z_pu"] for row in document["zbus"]}
    shift = {(row["branch"], row["bus"]): row for row in document["shift_factors"]}
    outage = {(row["branch"], row["outage"]): row for row in document["outage_factors"]}
    assert (len(z), len(shift), len(outage)) == (25, 30, 36)
    assert z["1", "4"] == pytest.approx([0, 5.042198], abs=1e-6)
    assert shift["5-4", "5"]["complex"] == pytest.approx([0.11371, 0], abs=1e-5)
    assert shift["5-4", "5"]["dc"] == pytest.approx(0.11371 + 0.38534, abs=1e-5)
    assert [outage["5-3", "5-2"]["dc"], *outage["5-3", "5-2"]["complex"]] == pytest.approx(
        [0.671533, 0.671533, 0], abs=1e-6
    )
    assert "5.061466" in cli("factors", five_buses).out


def test_returning_at_the_reference_makes_a_lossless_grid_agree_with_dc(cli, five_buses):
    (row,) = cli("factors", five_buses, "--bus", 3, "--branch", "1-2", "--earth", "reference", "--json").json[
        "shift_factors"
    ]
    assert row["dc"] < -0.5 and row["complex"] == pytest.approx([row["dc"], 0])


def test_outage_factors_are_those_of_psse(cli):
    rows = csv.DictReader(public_file("psse/v33_ieee14_lodf.csv").read_text().splitlines())
    published = {f"{row['nodefrom']}-{row['nodeto']}-1": float(row["1_2(1)"]) for row in rows}
    document = cli("factors", matpower_file("case14"), "--outage", "1-2-1", "--json").json
    assert {row["branch"]: row["dc"] for row in document["outage_factors"]} == pytest.approx(published, abs=2e-3)


def test_a_bridge_and_a_dead_bus_have_no_factors(cli):
    arguments = ("factors", DEMO_SITE, "--open", "8-9-1", "--bus", 9, "--outage", "7-8-1")
    document = cli(*arguments, "--json").json
    rows = document["shift_factors"] + document["outage_factors"]
    assert {row[key] for row in rows for key in ("dc", "complex")} == {document["zbus"][0]["z_pu"]} == {None}
    assert "has no outage factors" in cli(*arguments).out


def test_unknown_ids_and_too_much_are_refused(cli):
    assert "no branch '1-17'" in cli("factors", DEMO_SITE, "--outage", "1-17").err
    ran = cli("factors", matpower_file("case1354pegase"))
    assert ran.code == 2 and "Choose with" in ran.err
