"""What engineers type and save, beyond the tidy case: it is read as meant, refused, or pointed out."""

import math

import numpy as np
import pytest

from tests.support import psse_cases
from tests.support.places import matpower_file
from tests.support.tables import assert_same_grid, refusal, write_tables
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.survey import survey


@pytest.fixture
def over(tmp_path):
    return lambda **tables: read_grid(matpower_file("case9"), [write_tables(tmp_path / "over", **tables)])


@pytest.fixture
def saved(tmp_path):
    def saved(name, text, encoding):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return saved


def remarks(grid):
    return "\n".join(map(str, survey(Snapshot.normal(grid))))


def test_a_lower_rating_holds_after_an_outage_where_the_model_has_only_one(cli, tmp_path):
    tables = write_tables(tmp_path / "over", ratings="id,rating_mva / 4-5-1,80")
    found = cli("screen", matpower_file("case9"), "--tables", tables, "--method", "dc", "--json").json["violations"]
    (overload,) = [each for each in found if (each["contingency"], each["element"]) == ("5-6-1", "4-5-1")]
    assert (overload["value"], overload["limit"]) == (pytest.approx(90), 80)


def test_an_emergency_rating_that_is_left_behind_is_pointed_out(saved):
    model = saved("two.m", matpower_file("case9").read_text().replace("250\t250\t250", "250\t300\t300"), "utf-8")
    table = saved("ratings.csv", "id,rating_mva,emergency_rating_mva\n4-5-1,50,\n1-4-1,50,60", "utf-8")
    assert "emergency_rating_mva still holds: 4-5-1\n" in remarks(read_grid(model, [table]))


def test_units_in_headings_as_engineers_write_them(over):
    grid = over(
        lines="id,Length (km),X0 (\u03a9/km),R0 [p.u.],B (\u00b5S) / 4-5-1,100,1.19025,0.02,100",
        transformers="id,Rated MVA,uk (%) / 1-4-1,40,12",
        sources="id,R/X,X0/X1 / G1-1,0.07,1.5",
    )
    branches = grid.branches
    assert (branches.x0_pu[1], branches.r0_pu[1], branches.b_pu[1]) == pytest.approx((0.1, 0.02, 0.119025))
    assert branches.x_pu[0] == pytest.approx(0.3)
    assert (grid.generators.r_over_x[0], grid.generators.x0_over_x1[0]) == (0.07, 1.5)


def test_a_code_page_in_a_configuration_s_comments_does_not_matter(cli, saved):
    text = f"# إعدادات\n[grid]\npath = '{matpower_file('case9')}' # الشبكة\n"
    assert cli("check", saved("site.toml", text, "cp1256"), "--json").json["buses"] == 9


def test_a_status_column_switches(over):
    grid = over(
        lines="Line,In service,closed_to / 4-5-1,no, / 5-6-1,yes,no",
        generators="Generator,Status / G2-1,0",
        loads="id,status / L5,off",
    )
    assert list(np.flatnonzero(~grid.branches.closed_from)) == [1]
    assert list(np.flatnonzero(~grid.branches.closed_to)) == [1, 2]
    assert list(grid.generators.closed) == [True, False, True]
    assert list(grid.loads.in_service) == [False, True, True]


def test_a_column_id_wins_over_its_other_headings(over):
    assert over(branches="Line,id,rating_mva / North line,4\u20135\u20131,7").branches.rating_mva[1] == 7


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"loads": "id,bus,P (kW) / New,4,5000"}, "Did you mean 'p_mw'"),
        ({"loads": "id,bus,Demand / New,4,50"}, "p_mw is missing, and these are not read: Demand"),
        ({"branches": "id,name,Rating / 4-5-1,a,50"}, "'rating_mva' or 'rating_ka'"),
        ({"branches": "id,name,Length (mi) / 4-5-1,a,50"}, "Did you mean 'length_km'"),
        ({"branches": "id,name,X0 / 4-5-1,a,50"}, "'x0_pu' or 'x0_ohm' or 'x0_ohm_per_km'"),
        ({"branches": "id,rating_ka / 4-5-1,1200"}, "1200 is above the most allowed"),
        ({"branches": "id,rating_mva / 5-4-1,100"}, "'4-5-1', which runs the other way"),
        ({"branches": "id,uk_pct / 1-4-1,12"}, "it needs a transformer of two windings, with rated_mva"),
        ({"branches": "id,rated_mva,uk_pct,ur_pct / 1-4-1,40,0.3,12"}, "it must exceed its resistive part"),
    ],
)
def test_what_would_be_lost_or_misread_is_refused(over, tables, words):
    (line,) = refusal(over, **tables).splitlines()
    assert words in line


def test_the_same_quantity_in_a_second_unit_is_only_passed_over(over):
    assert over(loads="id,p_mw,p_kw / L5,7,7000").loads.p_mw[0] == 7


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"sequence": "id,x0_pu / 4-5-1,45"}, "x0 is not 0.2 to 10 times x1"),
        ({"sources": "id,x1_pu / G1-1,20"}, "percent given as per unit"),
        ({"sources": "id,x1_pu,fault_mva / G1-1,0.2,5000"}, "x1_pu, as fault_mva is given too"),
        ({"buses": "id,v_min_pu,v_max_pu / 1,95,105"}, "percent or kV given as per unit"),
        ({"buses": "id,base_kv / 1,345000"}, "volts given as kV"),
        ({"relays": "id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v / 4-5-1@4,900,1,345,110"}, "kV given"),
        ({"contingencies": "contingency,element / 4-5-1,5-6-1"}, "screened in its place: 4-5-1"),
    ],
)
def test_a_likely_slip_is_pointed_out(over, tables, words):
    assert words not in remarks(read_grid(matpower_file("case9")))
    assert words in remarks(over(**tables))


def test_zeros_for_unknown_sequence_data_are_no_short_circuit(over):
    grid = over(sequence="id,r0_pu,x0_pu / 4-5-1,0,0 / 5-6-1,0,0.5")
    np.testing.assert_array_equal(grid.branches.x0_pu[1:3], [np.nan, 0.5])
    np.testing.assert_array_equal(grid.branches.r0_pu[1:3], [np.nan, 0])
    assert "taken as unknown: 4-5-1" in remarks(grid)


def test_a_transformer_by_its_nameplate(tmp_path):
    """By hand: 12 % of 21^2/40 is 1.323 ohm on the 20 kV side, where 1 pu is 4 ohm."""
    grid = read_grid(
        write_tables(
            tmp_path / "grid",
            buses="id,base_kv / H,110 / L,20",
            branches="id,from,to,rated_mva,rated_from_kv,rated_to_kv,uk_pct,ur_pct,uk0_pct,ur0_pct,tap / "
            "T1,H,L,40,115,21,12%,0.3,10,0.6, / T2,H,L,40,115,21,12,,,,1 / T3,H,L,40,,,12,,,,",
        )
    )
    branches = grid.branches
    np.testing.assert_allclose(np.abs(branches.z_pu), [1.323 / 4, 1.323 / 4, 0.3])
    np.testing.assert_allclose(branches.r_pu, [1.323 / 4 / 40, 0, 0])
    assert math.hypot(branches.r0_pu[0], branches.x0_pu[0]) == pytest.approx(1.323 / 4 * 10 / 12)
    np.testing.assert_allclose(branches.tap, [115 / 21 / (110 / 20), 1, 1])
    assert not len(grid.relays)


def test_a_code_page_in_a_title_or_a_foreign_column_does_not_matter(saved):
    table = saved("ratings.csv", "Ratings at 35 °C\nid;Owner;rating_mva\n4-5-1;Müller;80,5\n", "cp1252")
    assert read_grid(matpower_file("case9"), [table]).branches.rating_mva[1] == 80.5


@pytest.mark.parametrize("text", ["id;name\n4-5-1;Süd", "id;B (µS)\n4-5-1;3", "id;rating_mva\n4-5-1;1\xa0200"])
def test_a_code_page_in_what_is_read_must_be_named(saved, text):
    (line,) = refusal(read_grid, matpower_file("case9"), [saved("lines.csv", text, "cp1252")]).splitlines()
    assert "its code page is not stated" in line


def test_a_raw_file_with_a_latin_1_title_is_the_same_grid(saved):
    text = psse_cases.raw()
    grid = read_grid(saved("odd.raw", text.replace("\n", " / Réseau d'été\n", 1), "latin-1"))
    plain = read_grid(saved("plain.raw", text, "ascii"))
    assert_same_grid(grid, plain)
    assert grid.notes == plain.notes


def test_a_code_page_in_an_id_must_be_named(saved):
    model = saved("case.raw", psse_cases.raw(), "ascii")
    outages = saved("list.con", "CONTINGENCY 'Süd'\nDISCONNECT BUS 1\nEND\nEND\n", "cp1252")
    assert "its code page is not stated" in refusal(read_grid, model, [outages])
    assert set(read_grid(model, [outages], "cp1252").contingencies.contingency) == {"Süd"}


def test_nothing_in_a_folder_of_tables_is_lost_in_silence(saved, tmp_path):
    saved("buses.txt", "id\tname\r\n1\tحماة\r\n", "utf-16")
    saved("sources.txt", "Where the figures came from.", "ascii")
    saved("towers.con", "END", "ascii")
    grid = read_grid(matpower_file("case9"), [tmp_path])
    assert grid.buses.name[0] == "حماة"
    assert "towers.con in a folder of tables" in remarks(grid)
