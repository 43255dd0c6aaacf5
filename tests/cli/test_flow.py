import json

import pytest

from tests.support.places import DEMO_SITE, matpower_file

CASE14 = matpower_file("case14")


def by_id(rows):
    return {row["id"]: row for row in rows}


def test_ac_and_dc_flows_of_the_ieee_14_bus_case(cli):
    ac, dc = cli("flow", CASE14, "--json").json, cli("flow", CASE14, "--dc", "--json").json
    assert ac["converged"] and ac["losses_mw"] == pytest.approx(13.393, abs=1e-3)
    assert by_id(ac["buses"])["14"] == pytest.approx(
        {"id": "14", "vm_pu": 1.03553, "va_deg": -16.03364, "v_kv": None}, abs=1e-5
    )
    assert by_id(ac["branches"])["1-2-1"]["p_from_mw"] == pytest.approx(156.883, abs=1e-3)
    assert dc["converged"] and dc["losses_mw"] == 0
    assert by_id(dc["branches"])["1-2-1"]["p_from_mw"] == pytest.approx(147.84, abs=5e-3)


def test_reactive_limits_are_on_unless_turned_off(cli):
    for flags, limited in (((), 6), (("--no-q-limits",), 0)):
        generators = cli("flow", matpower_file("case118"), *flags, "--json").json["generators"]
        assert sum(unit["at_limit"] is not None for unit in generators) == limited


def test_the_slack_can_be_distributed(cli):
    assert by_id(cli("flow", DEMO_SITE, "--distributed-slack", "--json").json["generators"])["G2-1"]["p_mw"] > 305
    assert cli("flow", DEMO_SITE, "--distributed-slack", "--dc").code == 2


@pytest.mark.parametrize("flags", [(), ("--dc",)])
def test_dead_buses_have_no_voltage_and_a_chosen_reference_is_named(cli, flags):
    arguments = ("flow", DEMO_SITE, "--open", "8-9-1", "--open", "G1-1", *flags)
    document = cli(*arguments, "--json").json
    assert by_id(document["buses"])["9"]["vm_pu"] is by_id(document["buses"])["9"]["va_deg"] is None
    assert by_id(document["branches"])["8-9-1"]["p_from_mw"] == 0
    assert [island["reference_generator"] for island in document["islands"]] == ["G2-1"]
    shown = cli(*arguments).out
    assert "G2-1 at MEHRDEH was chosen" in shown and "50.0 MW of load has no supply" in shown


def test_no_solution_exits_with_1_and_gives_no_numbers(cli, tmp_path):
    (tmp_path / "loads.csv").write_text("id,p_mw\nL9,2000\n")
    ran = cli("flow", DEMO_SITE, "--tables", tmp_path, "--json")
    document = json.loads(ran.out)
    assert ran.code == 1 and "not solved" in ran.err
    assert document["converged"] is False and document["losses_mw"] is None
    assert {bus["vm_pu"] for bus in document["buses"]} == {row["p_from_mw"] for row in document["branches"]} == {None}
    assert cli("flow", DEMO_SITE, "--tables", tmp_path).out == ""
    partly = cli("flow", DEMO_SITE, "--tables", tmp_path, "--open", "1-22-1")
    assert partly.code == 1 and "NOT SOLVED" in partly.out and "HASSAKEH" in partly.out


def test_long_tables_are_cut_unless_all_is_asked_for(cli):
    assert "and 146 more" in cli("flow", matpower_file("case118")).out
    assert " more" not in cli("flow", matpower_file("case118"), "--all").out


@pytest.mark.parametrize("flags", [(), ("--dc",)])
@pytest.mark.parametrize(("limit", "words"), [("p_max_mw,500", "more than it can"), ("p_min_mw,650", "its minimum")])
def test_a_reference_beyond_its_range_is_noted(cli, tmp_path, flags, limit, words):
    (tmp_path / "generators.csv").write_text("id,{}\nG1-1,{}\n".format(*limit.split(",")))
    notes = cli("flow", DEMO_SITE, "--tables", tmp_path, *flags, "--json").json["notes"]
    assert any(note.startswith("the reference G1-1 gives 5") and note.endswith(words) for note in notes)
