"""Ordinary grids that have broken other tools, each through the command line.

GA - A ---- B (60 MW)
      \\    /
        C ------ D (40 MW) - GD
"""

import math

import pytest

from tests.support.places import matpower_file
from tests.support.tables import write_tables

TABLES = {
    "buses": "id,base_kv,is_reference / A,230,yes / B,230, / C,230, / D,230,",
    "branches": "id,from_bus,to_bus,x_pu,rating_mva,shift_deg / "
    "AB,A,B,0.1,200, / BC,B,C,0.1,200, / AC,A,C,0.1,200, / CD,C,D,0.1,200,",
    "generators": "id,bus,p_mw,p_max_mw,rated_mva,x1_pu / GA,A,90,300,100,0.2 / GD,D,10,200,100,0.2",
    "loads": "id,bus,p_mw,q_mvar / LB,B,60,10 / LD,D,40,5",
}
METHODS = ["dc", "zbus", "ac"]
FLOWS = [(), ("--dc",)]
KA_PER_PU = 100 / math.sqrt(3) / 230


@pytest.fixture
def grid(tmp_path):
    """The grid above. A table that starts with " / " adds rows, and any other replaces it."""

    def grid(**changed):
        tables = {name: TABLES[name] + text if text.startswith(" / ") else text for name, text in changed.items()}
        return write_tables(tmp_path / "grid", **(TABLES | tables))

    return grid


@pytest.fixture
def study(cli):
    return lambda *arguments: cli(*arguments, "--json").json


def by_id(rows, key):
    return {row["id"]: row[key] for row in rows}


@pytest.mark.parametrize("method", METHODS)
def test_a_bridge_islands_with_what_is_lost(study, grid, method):
    outages = study("screen", grid(), "--method", method)["contingencies"]
    (bridge,) = [outage for outage in outages if outage["status"] == "islanding"]
    assert (bridge["id"], bridge["lost_load_mw"], bridge["lost_generation_mw"]) == ("CD", 40, pytest.approx(10))


@pytest.mark.parametrize(("method", "flags"), [("dc", ("--dc",)), ("ac", ())])
@pytest.mark.parametrize("lost", ["PS", "BC"])
def test_losing_a_phase_shifter_or_an_idle_branch_is_as_solving_again(study, grid, method, flags, lost):
    """Without the shifter, B and C draw the same, so that BC carries 0 MW."""
    shifter = " / PS,A,B,0.1,200,5" if lost == "PS" else ""
    model = grid(
        branches=TABLES["branches"].replace("AB,A,B,0.1,200", "AB,A,B,0.1,1") + shifter,
        loads="id,bus,p_mw / LB,B,30 / LD,D,40",
    )
    if lost == "BC":
        assert by_id(study("flow", model, "--dc")["branches"], "p_from_mw")["BC"] == pytest.approx(0, abs=1e-9)
    again = by_id(study("flow", model, "--open", lost, *flags)["branches"], "loading_pct")["AB"]
    found = study("screen", model, "--method", method, *([] if flags else ["--full"]))["violations"]
    (pair,) = [each for each in found if (each["contingency"], each["element"]) == (lost, "AB")]
    assert pair["loading_pct"] == pytest.approx(again, rel=1e-4)


@pytest.mark.parametrize("flags", FLOWS)
def test_a_lost_or_missing_reference_is_replaced_and_named(study, grid, flags):
    lost = study("flow", grid(), "--open", "GA", *flags)
    assert [island["reference_generator"] for island in lost["islands"]] == ["GD"]
    assert by_id(lost["generators"], "p_mw")["GD"] == pytest.approx(100)
    none = study("flow", grid(buses=TABLES["buses"].replace("yes", "")), *flags)
    assert [island["reference_generator"] for island in none["islands"]] == ["GA"]
    assert "GA" in none["notes"][0]


def test_a_diverging_outage_is_unsolved_and_has_no_numbers(cli, study, grid):
    model = grid(loads=" / X,B,300,50")
    screened = study("screen", model, "--method", "ac")
    assert by_id(screened["contingencies"], "status")["AB"] == "unsolved"
    assert "AB" not in {violation["contingency"] for violation in screened["violations"]}
    assert cli("flow", model, "--open", "AB").code == 1


@pytest.mark.parametrize("end", ["AB@A", "AB@B"])
def test_a_line_open_at_one_end_carries_and_feeds_nothing(study, grid, end):
    for flags in FLOWS:
        flows = by_id(study("flow", grid(), "--open", end, *flags)["branches"], "p_from_mw")
        assert (flows["AB"], flows["BC"]) == pytest.approx((0, -60), abs=1e-5)
    currents = by_id(study("faults", grid(), "--open", end)["buses"], "i3ph_ka")
    assert currents["B"] == pytest.approx(KA_PER_PU / (0.1 + 0.3 / 2), rel=1e-3)


def test_a_base_kv_of_0_gives_flows_but_no_ohms(cli, study):
    assert study("flow", matpower_file("case14"), "--no-q-limits")["losses_mw"] == pytest.approx(13.393, abs=1e-3)
    for command in ("faults", "settings"):
        ran = cli(command, matpower_file("case14"), "--json")
        assert (ran.code, ran.out) == (2, "")
        assert "base kV of 0" in ran.err


def test_a_case_that_converts_its_own_units_gives_the_published_losses(study):
    """Baran and Wu's 33-bus feeder loses 202.7 kW."""
    assert study("flow", matpower_file("case33bw"))["losses_mw"] == pytest.approx(0.2027, abs=1e-4)


def test_gaps_in_bus_numbers_and_branches_already_out(study, tmp_path):
    (case := tmp_path / "gaps.m").write_text(
        "mpc.baseMVA = 100;\n"
        "mpc.bus = [900 1 50 0 0 0 1 1 0 230 1 1.1 0.9; 7 3 0 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [7 50 0 99 -99 1 100 1 99 0];\n"
        "mpc.branch = [7 900 0 0.1 0 0 0 0 0 0 0; 7 900 0 0.1 0 0 0 0 0 0 1];\n"
    )
    for flags in FLOWS:
        flows = by_id(study("flow", case, *flags)["branches"], "p_from_mw")
        assert flows == pytest.approx({"7-900-1": 0, "7-900-2": 50})
    outages = by_id(study("screen", case)["contingencies"], "status")
    assert outages["7-900-2"] == "islanding"
    assert "7-900-1" not in outages


def test_a_negative_reactance_is_solved_and_flags_its_relays(study, grid):
    model = grid(buses=" / M,230,", branches=" / AM,A,M,0.18,200, / MB,M,B,-0.08,200,")
    for flags in FLOWS:
        flows = by_id(study("flow", model, *flags)["branches"], "p_from_mw")
        assert flows["MB"] == pytest.approx(flows["AB"])
    flagged = by_id(study("settings", model)["relays"], "flags")
    assert "negative_reactance" in flagged["AM@A"]
    assert "negative_reactance" not in flagged["CD@C"]
    assert "MB@M" not in flagged


@pytest.mark.parametrize(
    "joined", [{"branches": " / P,B,E,0.1,200, / Z,B,E,0,,"}, {"switches": "id,from_bus,to_bus / Z,B,E"}]
)
def test_a_line_beside_a_zero_impedance_or_a_coupler_is_idle(study, grid, joined):
    model = grid(**{"buses": " / E,230,", "branches": " / P,B,E,0.1,200,", "loads": " / LE,E,10,0"} | joined)
    for flags in FLOWS:
        assert by_id(study("flow", model, *flags)["branches"], "p_from_mw")["P"] == pytest.approx(0, abs=1e-9)
        assert by_id(study("flow", model, "--open", "Z", *flags)["branches"], "p_from_mw")["P"] == pytest.approx(10)
    currents = by_id(study("faults", model)["buses"], "i3ph_ka")
    assert currents["E"] == currents["B"]
    assert by_id(study("settings", model)["relays"], "status")["P@B"] == "bypassed"
    for method in METHODS:
        assert by_id(study("screen", model, "--method", method)["contingencies"], "status")["P"] == "secure"


def test_missing_ratings_and_sequence_data_are_said(study, grid):
    model = grid(branches=TABLES["branches"].replace("BC,B,C,0.1,200", "BC,B,C,0.1,"))
    assert study("screen", model)["unmonitored"] == ["BC"]
    assert all(by_id(study("faults", model)["buses"], "assumed").values())
    assert all(by_id(study("settings", model)["relays"], "assumed").values())


def test_an_unearthed_section_has_no_earth_fault_current(study, grid):
    transformer = "id,from_bus,to_bus,x_pu,winding_from,winding_to / T,B,E,0.1,YN,D"
    model = grid(buses=" / E,20, / F,20,", branches=" / EF,E,F,0.1,200,", transformers=transformer)
    buses = study("faults", model)["buses"]
    assert [bus for bus, ka in by_id(buses, "i1ph_ka").items() if ka == 0] == ["E", "F"]
    assert by_id(buses, "i3ph_ka")["F"] > 0
    assert by_id(study("settings", model)["relays"], "x1_ohm")["EF@E"] > 0


def test_an_island_of_one_bus_is_solved_by_itself(study, grid):
    for flags in FLOWS:
        solved = study("flow", grid(), "--open", "CD", *flags)
        assert by_id(solved["generators"], "p_mw") == pytest.approx({"GA": 60, "GD": 40})
    currents = by_id(study("faults", grid(), "--open", "CD")["buses"], "i3ph_ka")
    assert currents["D"] == pytest.approx(KA_PER_PU / 0.2, rel=1e-3)
