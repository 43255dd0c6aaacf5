"""A relay maker's worked example (MiCOM P44x), entered as an engineer would, and what comes out for signing."""

import csv

import pytest

LINE = "0.089,0.476,0.426,1.576"
RELAYS = (
    "id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v,ohms,resistance\n{},1200,5,{},115,secondary,phase\n"
)
GROUPS = "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s,k0,k0_deg\n"
COUPLED, EARTHED = "4.85,1,3,7,2,5,0.35,1.19,-4.3", "4.85,1,3,7,2,5,0.35,0.652,-8.8"
TABLES = {
    "buses": "id,base_kv\nA,230\nB,230\nC,230\nW,230\n",
    "lines": "id,from,to,length_km,r_ohm_per_km,x_ohm_per_km,r0_ohm_per_km,x0_ohm_per_km\n"
    f"L1,A,B,100,{LINE}\nL2,A,B,100,{LINE}\nN,B,C,60,{LINE}\nS,C,W,1,{LINE}\n",
    "sources": "id,bus,kind,fault_mva,rated_mva\nGA,A,feeder,5000,\nGC,C,feeder,3000,\nPV,W,converter,,50\n",
    "couplings": "branch_a,branch_b,rm_ohm_per_km,xm_ohm_per_km\nL1,L2,0.107,0.571\n",
    "relays": RELAYS.format("L1@A", 230000),
}


@pytest.fixture
def grid(tmp_path):
    (folder := tmp_path / "example").mkdir()
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def flowed(text):
    return " ".join(text.split())


def advice(cli, grid, groups, *arguments):
    (grid / "groups.csv").write_text(GROUPS + "".join(f"L1@A,{n},{group}\n" for n, group in enumerate(groups, 1)))
    return cli("groups", "audit", grid, *arguments, "--json").json["relays"][0]["text"]


def test_the_makers_factors_are_shown_beside_the_compensation_that_holds_both(cli, grid):
    out = flowed(cli("settings", grid, "--explain", "L1@A").out)
    assert "k0 = 1.190 at -4.3 degrees" in out and "leave the relay's mutual compensation off" in out
    assert "alone has k0 = 0.792 at -6.4 degrees, and the mutual factor |Zm/(3 Z1)| is 0.400 with L2" in out


def test_an_arc_that_was_cut_off_at_its_cap_is_not_given_as_a_result(cli, grid):
    out = flowed(cli("settings", grid, "--explain", "S@W").out)
    assert f"at least {3 * 0.85 * 0.476:.2f} ohm between phases and no earth-fault source" in out


def test_sheets_spell_out_their_cautions_and_none_outlives_its_groups(cli, grid, tmp_path):
    sheets = tmp_path / "out" / "sheets"
    (rocky := tmp_path / "rocky.toml").write_text("[protection]\ntower_ohm = 40\n")
    out = cli("groups", "design", grid, "--out", sheets.parent, "--config", rocky).out
    assert "Low confidence, as their sheets say: S@W" in out
    coupled, short, weak = (flowed((sheets / f"{relay}.txt").read_text()) for relay in ("L1@A", "S@C", "S@W"))
    assert "mutual compensation off" in coupled and "tower footing" not in coupled
    assert "zone 1 may overreach for earth faults until the group is switched" in coupled
    assert "less than the tower footing resistance" in short and "mutual" not in short
    assert "LOW CONFIDENCE: converters" in weak

    (grid / "sources.csv").write_text(TABLES["sources"].partition("PV")[0])
    out = cli("groups", "design", grid, "--out", sheets.parent, "--force").out
    assert "normal topology: S@W" in out and "Every other relay" in out
    assert not (sheets / "S@W.txt").exists() and (sheets / "S@C.txt").exists()


def test_shortfalls_are_written_printed_and_put_on_the_sheets_with_their_remedy(cli, grid, tmp_path):
    out = cli("groups", "design", grid, "--out", tmp_path / "out").out
    assert "What distance protection cannot achieve" in out and "Zone 3 delays: " in out and "STILL GO WRONG" in out
    found = cli("groups", "design", grid, "--out", tmp_path / "out", "--force", "--json").json["shortfalls"]
    rows = list(csv.DictReader((tmp_path / "out/shortfalls.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert found and rows == [each | {"faults": str(each["faults"])} for each in found]
    for each in found:
        assert f"Remedy: {each['remedy']}" in flowed((tmp_path / "out/sheets" / f"{each['relay']}.txt").read_text())


def test_a_sheet_does_not_call_the_towers_uncovered_where_design_has_covered_them(cli, grid, tmp_path):
    relays = cli("settings", grid, "--json").json["relays"]
    assert "tower_uncovered" in next(each for each in relays if each["id"] == "S@C")["flags"]
    cli("groups", "design", grid, "--out", tmp_path / "out")
    assert "tower_uncovered" not in (tmp_path / "out/sheets/S@C.txt").read_text()


def test_the_last_relay_of_a_ring_has_no_calculated_settings_but_gets_a_group_and_a_sheet(cli, grid, tmp_path):
    header = TABLES["lines"].splitlines()[0]
    (grid / "lines.csv").write_text(f"{header}\nL1,A,B,100,{LINE}\nL2,B,C,80,{LINE}\nL3,C,A,60,{LINE}\n")
    (grid / "sources.csv").write_text(TABLES["sources"].partition("GC")[0])
    (grid / "couplings.csv").unlink()
    relays = cli("settings", grid, "--json").json["relays"]
    assert next(each for each in relays if each["id"] == "L1@B")["status"] == "no_source"
    found = cli("groups", "design", grid, "--out", tmp_path / "out", "--json").json
    assert (found["relays"], found["without_settings"]) == (6, [])
    sheet = flowed((tmp_path / "out/sheets/L1@B.txt").read_text())
    assert "simulated faults alone set its zones" in sheet and "nan" not in sheet


def test_a_zone_1_that_passes_the_far_bus_is_called_that_and_its_remedy_is_given(cli, grid):
    text = advice(cli, grid, [COUPLED], "--open", "L2")
    assert "zone 1 reaches past the far bus" in text and "primary ohm, resistance per loop" in text
    assert "it needs X1 40.46, X2" in text and "k0 0.792 at -6.4 degrees" in text
    assert "that k0 is what shortens zone 1" in text and "not yet proved" in text
    assert "zone 1 comes too near the far bus" in advice(cli, grid, [COUPLED.replace("4.85", "5.5")])


def test_a_proof_says_that_its_waveforms_lack_the_coupling(cli, grid):
    assert "go by the stepped events" in cli("groups", "prove", grid, "L1@A", "--fault", "AG").out
    (grid / "couplings.csv").unlink()
    assert "go by the stepped events" not in cli("groups", "prove", grid, "L1@A", "--fault", "AG").out


def test_a_grid_without_distance_relays_gets_no_design(cli, tmp_path):
    (tmp_path / "buses.csv").write_text("id,base_kv,is_reference\nA,220,yes\nB,66,no\n")
    (tmp_path / "branches.csv").write_text("id,from_bus,to_bus,r_pu,x_pu\nT,A,B,0,0.1\n")
    (tmp_path / "generators.csv").write_text("id,bus,p_mw,p_max_mw\nG,A,0,100\n")
    run = cli("groups", "design", tmp_path, "--out", tmp_path / "out")
    assert run.code == 2 and "no distance relays" in run.err and not (tmp_path / "out").exists()


def test_one_relay_cannot_be_in_two_groups(cli, grid):
    assert "can stay in group 2" in advice(cli, grid, [COUPLED, EARTHED], "--open", "L2", *["--active", "L1@A=2"] * 2)
    run = cli("groups", "audit", grid, "--active", "L1@A=1", "--active", "L1@A=2")
    assert run.code == 2 and "both group 1 and group 2" in run.err


def test_an_audit_of_outages_names_the_relays_that_it_left_out(cli, grid):
    advice(cli, grid, [COUPLED, EARTHED])
    assert "groups are unknown: L1@B" in cli("groups", "audit", grid, "--outages").out
    assert len(cli("groups", "audit", grid, "--outages", "--json").json["not_audited"]) == 7


@pytest.mark.parametrize(
    ("relay", "volts", "error"),
    [
        ("L1@A", 230, "relay L1@A: vt_primary_v is far from"),
        ("L1@A", 2300000, "relay L1@A: vt_primary_v is far from"),
        ("L1@A", 132790, ""),
        ("L9@A", 230000, "L9@A"),
    ],
)
def test_a_voltage_transformer_must_suit_its_bus(cli, grid, relay, volts, error):
    (grid / "relays.csv").write_text(RELAYS.format(relay, volts))
    run = cli("settings", grid)
    assert run.code == (2 if error else 0) and error in run.err
