import math

import numpy as np
import pytest

from tests.support.places import DEMO_SITE, matpower_grid
from tests.support.tables import assert_same_grid, refusal, write_tables
from zonewatch.grid.readers import read_grid
from zonewatch.grid.writing import whole_grid
from zonewatch.inputs.writing import write_csv, write_workbook

# G - A ==(L1, L2)== B --T-- C - load
SMALL = {
    "buses": "id,base_kv / A,200 / B,200 / C,20",
    "branches": "id,from_bus,to_bus,x_pu / L1,A,B,0.1 / L2,A,B,0.1 / T,B,C,0.2",
    "generators": "id,bus,p_mw / G,A,10",
    "loads": "id,bus,p_mw / D,C,10",
}


@pytest.fixture
def read(tmp_path):
    return lambda **tables: read_grid(write_tables(tmp_path / "small", **(SMALL | tables)))


def test_the_least_that_a_grid_needs(read):
    grid = read()
    assert (grid.name, grid.base_mva, grid.frequency_hz) == ("small", 100, 50)
    assert [note.text.split()[2] for note in grid.notes] == ["base_mva", "r_pu", "p_max_mw", "q_mvar"]
    assert list(grid.branches.kind) == ["line", "line", "transformer"]
    assert list(grid.relays.id) == ["L1@A", "L1@B", "L2@A", "L2@B"]


def test_ohms_kilometres_and_amperes(read):
    grid = read(
        grid="base_mva,frequency_hz / 50,60",  # 800 ohm at 200 kV
        branches="id,from_bus,to_bus,length_km,x_ohm,x_ohm_per_km,x0_ohm_per_km,c_nf_per_km,b_us,rating_ka"
        " / L1,A,B,100,,0.4,1.2,10,,1 / L2,A,B,50,80,,,,250,",
        couplings="branch_a,branch_b,rm_ohm,xm_ohm_per_km / L1,L2,8,0.8",
    )
    np.testing.assert_allclose(grid.branches.x_pu, [0.05, 0.1])
    np.testing.assert_allclose(grid.branches.x0_pu, [0.15, np.nan])
    np.testing.assert_allclose(grid.branches.b_pu, [2 * math.pi * 60 * 1e-6 * 800, 0.2])
    np.testing.assert_allclose(grid.branches.rating_mva, [346.41016, 0])
    assert (grid.couplings.rm_pu[0], grid.couplings.xm_pu[0]) == pytest.approx((0.01, 0.05))


def test_lines_and_transformers_may_be_kept_apart(tmp_path):
    tables = {"buses": SMALL["buses"], "Lines": "id,from_bus,to_bus,x_ohm / L,a,b,40"}
    grid = read_grid(write_tables(tmp_path, **tables, transformers="id,from_bus,to_bus,x_pu / T,A,B,0.2"))
    assert (list(grid.branches.kind), list(grid.branches.x_pu)) == (["line", "transformer"], [0.1, 0.2])


def test_every_problem_comes_at_once_and_none_twice(read):
    lines = refusal(
        read,
        buses="id,base_kv / A,200 / B,200 / C,twenty / A,200",
        branches="id,from_bus,to_bus,x_pu,x_ohm,tap / L1,A,Bb,0.1 / L2,A,B / L3,A,B,0.1,40 / T,B,C,0,,1.1",
        generators="id,bus,x1_pu / L1,A / G,A,0.2",
        contingencies="contingency,element / N-2,L9",
    ).splitlines()
    expected = [
        "branches.csv, row 2, column to_bus: 'Bb' is not among the buses. Did you mean 'B'?",
        "branches.csv, row 3: it lacks x_pu or x_ohm or x_ohm_per_km",
        "branches.csv, row 4, column x_ohm: x_pu is given too",
        "branches.csv, row 5, column x_pu: a branch with a ratio or a phase shift cannot have zero impedance",
        "buses.csv, row 4, column base_kv: 'twenty' is not a number",
        "buses.csv, row 5, column id: 'A' is in row 2 too",
        "contingencies.csv, row 2, column element: the grid has no breaker, branch or generator 'L9'",
        "generators.csv, row 2, column id: 'L1' is also the id of one of the branches",
        "generators.csv, row 3, column rated_mva: its impedances are on rated_mva",
    ]
    assert len(lines) == len(expected)
    assert [words for words, line in zip(expected, lines, strict=True) if words not in line] == []


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"grid": "format / 2"}, "format 2, and this zonewatch reads format 1"),
        ({"grid": "name / a / b"}, "row 3: the table grid has one row"),
        ({"buses": "id"}, "the grid has no buses"),
        ({"buses": "name / A"}, "the column id is missing"),
        (
            {"branches": "id,from_bus,to_bus / L1,A,B / L2,A,B"},
            "the column x_pu or x_ohm or x_ohm_per_km or uk_pct is missing",
        ),
        ({"branches": "id,from_bus,to_bus,x_ohm / T,B,C,4"}, "column x_ohm: it needs a line"),
        ({"branches": "id,from_bus,to_bus,x_ohm_per_km / L,A,B,4"}, "with length_km"),
        ({"branches": "id,from_bus,to_bus,x_pu,rating_mw / L,A,B,4,5"}, "Did you mean 'rating_mva' or 'rating_ka'"),
        ({"contingencys": "contingency,element"}, "Did you mean 'contingencies'?"),
    ],
)
def test_one_mistake_is_one_problem(read, tables, words):
    (line,) = refusal(read, **tables).splitlines()
    assert words in line


def test_whatever_is_passed_over_is_noted(read):
    usual = set(read().notes)
    grid = read(loads="id,bus,p_mw,owner,# mine / D,C,1,x,y / # E,C,1,x,y", branches_old="id / L1", events="at_s / 1")
    assert sorted(map(str, set(grid.notes) - usual)) == [
        "ignored: branches_old.csv, which is not named after a table of the grid",
        "ignored: these columns of loads.csv: owner",
        "ignored: these rows of loads.csv, which start with #: 3",
    ]


@pytest.mark.parametrize("source", ["case_RTS_GMLC", "case33bw", "demo"])
def test_a_written_grid_reads_back_to_the_last_digit(tmp_path, source):
    grid = read_grid(DEMO_SITE) if source == "demo" else matpower_grid(source)
    (tmp_path / "csv").mkdir()
    for name, sheet in whole_grid(grid).items():
        write_csv(tmp_path / "csv" / f"{name}.csv", *sheet)
    write_workbook(tmp_path / "book.xlsx", whole_grid(grid))
    assert_same_grid(read_grid(tmp_path / "csv"), grid)
    assert_same_grid(read_grid(tmp_path / "book.xlsx"), grid)


def test_the_demo_grid_is_balanced_and_invents_no_fault_data():
    grid = read_grid(DEMO_SITE)
    assert (grid.name, len(grid.buses), len(grid.branches)) == ("syria27", 27, 34)
    assert grid.generators.p_mw.sum() == grid.loads.p_mw.sum() == 1590
    assert np.isnan(grid.branches.x0_pu).all() and np.isnan(grid.generators.x1_pu).all()


@pytest.mark.parametrize(
    ("name", "words"),
    [("case.mat", "savecase"), ("buses.csv", "Give the folder"), ("grid.dgs", "A grid is a MATPOWER")],
)
def test_other_files_are_refused_with_what_to_do(tmp_path, name, words):
    (tmp_path / name).write_text("x")
    assert words in refusal(read_grid, tmp_path / name)
