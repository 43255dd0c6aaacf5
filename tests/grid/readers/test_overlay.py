import numpy as np
import pytest

from tests.support.places import matpower_file, matpower_grid
from tests.support.tables import refusal, write_tables
from zonewatch.grid.readers import read_grid
from zonewatch.inputs.writing import write_workbook


@pytest.fixture
def over(tmp_path):
    def over(*layers, case="case9"):
        folders = [write_tables(tmp_path / f"layer{number}", **tables) for number, tables in enumerate(layers)]
        return read_grid(matpower_file(case), folders)

    return over


def test_cells_update_by_key_and_later_layers_win(over):
    first = {
        "branches": "id,rating_mva,x0_ohm_per_km / 5-6-1,,1.19025 / 4-5-1,99,",
        "generators": "id,x1_pu / g2-1,0.3",
    }
    grid = over(first, {"ratings": "id,rating_mva,length_km / 4-5-1,77, / 5-6-1,,100"})
    assert list(grid.branches.rating_mva[:3]) == [250, 77, 150]
    np.testing.assert_allclose(grid.branches.x0_pu[:3], [np.nan, np.nan, 0.1])  # 1190.25 ohm at 345 kV
    np.testing.assert_array_equal(grid.generators.x1_pu, [np.nan, 0.3, np.nan])
    assert list(grid.generators.id) == ["G1-1", "G2-1", "G3-1"]
    assert any("own values of branches, where the tables differ: rating_mva" in note.text for note in grid.notes)


def test_a_new_line_gets_relays_that_can_be_given_data(over):
    grid = over({"branches": "id,from_bus,to_bus,x_pu / new,4.0,6,0.1", "relays": "id,tower_ohm / new@6,25"})
    assert list(grid.relays.id) == [*matpower_grid("case9").relays.id, "new@4", "new@6"]
    assert grid.relays.tower_ohm[-1] == 25
    assert "warning: the tables add to the model's branches: new" in map(str, grid.notes)


def test_base_voltages_can_be_supplied_and_serve_the_same_tables_ohms(over):
    ohms = {"branches": "id,x0_ohm / 1-2-1,40"}
    assert "it needs a line, with base_kv" in refusal(over, ohms, case="case14")
    assert over(ohms | {"buses": "id,base_kv / 1,200 / 2,200"}, case="case14").branches.x0_pu[0] == pytest.approx(0.1)


def test_a_curve_or_an_outage_is_replaced_whole(over):
    first = {"contingencies": "contingency,element / a,1-2-1 / a,1-3-1 / b,G1-1"}
    second = {
        "contingencies": "contingency,element,kind / a,2,bus",
        "cost_points": "generator,p_mw,cost_per_h / G1-1,0,0 / G1-1,80,800",
    }
    grid = over(first, second, case="case30pwl")
    assert list(zip(grid.contingencies.contingency, grid.contingencies.element, strict=True)) == [
        ("b", "G1-1"),
        ("a", "2"),
    ]
    assert list(grid.cost_points.p_mw[grid.cost_points.generator == 0]) == [0, 80]
    assert np.sum(grid.cost_points.generator == 1) == 4


def test_rows_with_a_compound_key_update_and_their_own_rules_get_a_place(over):
    groups = "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s / 4-5-1@4,1,5,5,5,9,9,9,0.3"
    grid = over({"groups": groups}, {"groups": "relay,group,x2_ohm / 4-5-1@4,1,8"})
    assert (list(grid.groups.x1_ohm), list(grid.groups.x2_ohm)) == ([5], [8])
    message = refusal(over, {"groups": groups}, {"groups": "relay,group,x2_ohm / 4-5-1@4,1,4"})
    assert "groups.csv, row 2" in message and "x1_ohm is beyond x2_ohm" in message


def test_a_stated_frequency_is_no_longer_assumed(over):
    assert any("frequency" in note.text for note in matpower_grid("case9").notes)
    grid = over({"grid": "frequency_hz / 60"})
    assert (grid.frequency_hz, grid.notes) == (60, ())


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"branches": "id,rating_mva / 4-5,1"}, "'4-5' is not among the model's branches. Did you mean '4-5-1'"),
        ({"branches": "id,rating_mva / 4/5/2001,1"}, "made a date of the id"),
        ({"branches": "id,rating_mva / 4-5-1,1 / 4-5-1,2"}, "row 3, column id: '4-5-1' is in row 2 too"),
        ({"relays": "id / 4-5-1@9"}, "is not among the model's relays"),
        ({"grid": "base_mva / 50"}, "the model's per-unit values are on 100 MVA"),
        ({"whatever": "id / 1"}, "it holds none of a grid's tables"),
    ],
)
def test_a_slip_is_refused(over, tables, words):
    (line,) = refusal(over, tables).splitlines()
    assert words in line


def test_a_file_by_itself_is_known_by_its_columns(tmp_path):
    write_workbook(tmp_path / "from planning.xlsx", {"2024": (["ID", "Rating (MVA)"], [["1-4-1", 5]])})
    assert read_grid(matpower_file("case9"), [tmp_path / "from planning.xlsx"]).branches.rating_mva[0] == 5
    write_tables(tmp_path, names="id,name / 1,A")
    assert "tell which table it is" in refusal(read_grid, matpower_file("case9"), [tmp_path / "names.csv"])
