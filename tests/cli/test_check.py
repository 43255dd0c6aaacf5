import json

import pytest

from tests.support.places import DEMO_SITE, matpower_file, public_file
from tests.support.tables import write_tables


def test_counts_and_assumptions_of_the_demo(cli):
    result = cli("check", DEMO_SITE, "--json").json
    assert [result[key] for key in ("buses", "branches", "generators", "relays")] == [27, 34, 6, 68]
    assert "assumed: no zero-sequence data of lines (all 34 branches)" in result["warnings"]
    assert any("z0 = 3 z1" in warning for warning in result["warnings"])
    assert "syria27 can be used" in cli("check", DEMO_SITE).out


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"buses": "id,base_kv / 1,0"}, "base kV is 0"),
        ({"buses": "id,is_reference / 1,no"}, "the largest generator's is chosen: bus 2"),
        ({"buses": "id / lonely"}, "no source reaches them (1 of 10 buses: lonely)"),
        ({"branches": "id,rating_mva / 4-5-1,0"}, "unmonitored: no overload is reported (1 of 9 branches: 4-5-1)"),
        ({"branches": "id,x_pu / 4-5-1,-0.01"}, "negative reactance"),
        ({"branches": "id,x_pu / 4-5-1,40"}, "ohms given as per unit"),
        ({"branches": "id,x_pu / 1-4-1,0"}, "zero impedance: their buses are merged"),
        ({"branches": "id,x0_pu / 4-5-1,0.3"}, "x0 without r0"),
        ({"branches": "id,to_bus / 4-5-1,4"}, "both ends are at one bus"),
        ({"branches": "id,closed_to / 3-6-1,no"}, "2 islands, each solved by itself"),
        ({"generators": "id,closed / G1-1,no / G2-1,no / G3-1,no"}, "the whole grid is dead"),
        ({"generators": "id,v_set_pu / G1-1,345"}, "set point outside"),
        ({"generators": "id,bus / G1-2,1"}, "different voltage set points at one bus"),
        ({"loads": "id,p_mw / L5,90000"}, "320.3 MW is scheduled for 90225.0 MW of load"),
        ({"loads": "id,bus / #L5,5"}, "a comment needs a blank after its #"),
    ],
)
def test_each_oddity_is_listed_only_where_it_is(cli, tmp_path, tables, words):
    assert words not in cli("check", matpower_file("case9")).out
    assert words in cli("check", matpower_file("case9"), "--tables", write_tables(tmp_path, **tables)).out


def test_data_that_is_given_is_not_assumed(cli, tmp_path):
    write_tables(tmp_path, generators="id,x1_pu,x0_pu / G1-1,0.2,0.1 / G2-1,0.2,")
    out = cli("check", matpower_file("case9"), "--tables", tmp_path).out
    assert "(1 of 3 generators: G3-1)" in out and "(2 of 3 generators: G2-1, G3-1)" in out


def test_what_the_reader_left_out_is_listed(cli):
    result = cli("check", public_file("matpower/case7_tplgy.m"), "--json").json
    assert result["generators"] == 3
    assert "ignored: these fields of the case: mpc.storage, mpc.switch" in result["warnings"]


def test_a_file_that_the_configuration_names_and_is_absent(cli, tmp_path):
    (tmp_path / "site.toml").write_text('[broker]\nurl = "mqtts://127.0.0.1"\nca_file = "ca.pem"\n')
    assert "broker.ca_file names" in cli("check", DEMO_SITE, "--config", tmp_path / "site.toml").out


def test_problems_exit_with_2_and_are_data_too(cli, tmp_path):
    write_tables(tmp_path, buses="id,base_kv / A,-1 / B,x")
    ran = cli("check", tmp_path, "--json")
    assert (ran.code, ran.err.count("buses.csv, row")) == (2, 2)
    assert [problem["place"] for problem in json.loads(ran.out)["problems"]] == [
        f"row {n}, column base_kv" for n in (2, 3)
    ]
