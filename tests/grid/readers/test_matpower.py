import math
import re

import numpy as np
import pytest

from tests.support.places import matpower_file, matpower_grid, public_file
from tests.support.tables import assert_same_grid, refusal
from zonewatch.grid.readers import read_grid
from zonewatch.grid.survey import counts

CASE = """\
function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3   0  0 0  0 1 1 0 230 1 1.1 0.9;
  20 1  50 10 0 19 1 1 0 230 1 1.1 0.9;
  35 2   0  0 0  0 1 1 0 110 1 1.1 0.9;
  40 4   5  0 0  0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
  10 50 0 Inf -Inf 1.02 100 1 250 0;
  20  5 2  10  -10 1    100 1  20 0;
  10  0 0  10  -10 1.02   0 0 Inf 0;
];
mpc.branch = [
  10 20 0.01  0.1 0.02 100 120 110 0    0 1;
  10 20 0.01  0.1 0.02 100   0   0 0    0 0;
  20 10 0    -0.1 0      0   0   0 0    0 1;
  20 35 0     0.2 0      0   0   0 0    0 1;
  10 20 0     0.2 0      0   0   0 1    0 1;
  35 40 0     0.2 0      0   0   0 0    0 1;
];
mpc.gencost = [
  2 0 0 3 0.1 20  7    0;
  1 0 0 2 0    0 20  300;
  2 0 0 4 1    1  1    1;
];
mpc.bus_name = {'A % one'; 'O''Hara'; 'C'; 'D'};
"""
LARGEST_TESTED_BYTES = 600_000  # bench_loading reads the others.
CASE_FILES = sorted(matpower_file("case9").parent.glob("*.m"))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "small.m").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "small.m")

    return read


def test_ids_kinds_and_states(read):
    grid = read(CASE)
    branches, generators = grid.branches, grid.generators
    assert list(branches.id) == ["10-20-1", "10-20-2", "20-10-1", "20-35-1", "10-20-3", "35-40-1"]
    assert list(branches.is_line) == [True, True, True, False, False, True]
    assert list(branches.closed_from) == list(branches.closed_to) == [True, False, True, True, True, False]
    assert (list(branches.tap), list(branches.emergency_rating_mva[:2])) == ([1] * 6, [120, 0])
    assert list(grid.relays.id) == ["10-20-1@10", "10-20-1@20", "10-20-2@10", "10-20-2@20", "35-40-1@35", "35-40-1@40"]
    assert list(generators.id) == ["G10-1", "G20-1", "G10-2"]
    assert (list(generators.closed), list(generators.holds_voltage)) == ([True, True, False], [True, False, True])
    assert list(generators.rated_mva) == [250, 100, 100]
    assert (list(grid.loads.id), list(grid.loads.in_service)) == (["L20", "L40"], [True, False])
    assert (list(grid.shunts.id), list(grid.shunts.b_mvar)) == (["S20"], [19])
    assert list(grid.buses.name) == ["A % one", "O'Hara", "C", "D"]


def test_costs(read):
    grid = read(CASE)
    generators, points = grid.generators, grid.cost_points
    assert (generators.cost_per_mw2h[0], generators.cost_per_mwh[0], generators.cost_per_h[0]) == (0.1, 20, 7)
    assert (list(points.generator), list(points.p_mw), list(points.cost_per_h)) == ([1, 1], [0, 20], [0, 300])
    assert math.isnan(generators.cost_per_mwh[2])
    assert any("neither quadratic nor piecewise linear, from line 26" in note.text for note in grid.notes)


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("mpc", "s"),
        CASE.replace(";\n  ", "; ").replace("0.01  0.1", "0.01, 1e-1,"),
        CASE.replace(" 230 ", " ... the voltage\n 460/2 ").replace("\n", "\r\n"),
        CASE + "%{\nmpc.baseMVA = 1;\n%}\nif 0\n system('x');\nend\nreturn\nmpc.baseMVA = 2;",
        CASE.replace(" 50 10 ", " 5e4 1e4 ").replace("4   5", "4 5e3")
        + "define_constants;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [3, 4]) ./ 10^3;\nend",
    ],
)
def test_other_spellings_of_the_same_case(read, text):
    assert_same_grid(read(text), read(CASE))


def test_a_code_page_matters_only_to_names(read):
    assert_same_grid(read("% by Müller\n" + CASE, "cp1252"), read(CASE))
    grid = read(CASE.replace("one", "حماة"), "cp1256")
    assert list(grid.buses.name) == ["", *read(CASE).buses.name[1:]]
    assert "line 28: the text is not UTF-8" in grid.notes[-1].text


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(4, 1);",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(9, 3) = 0;",
        "mpc.branch(2, :) = [];",
        "mpc.bus = mpc.bus * 2;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / 0;",
        "mpc.baseMVA = 2^3^2;",
        "for k = 1:4",
        "x = __import__('os').getpid();",
        "eval('mpc.baseMVA = 1');",
    ],
)
def test_code_that_is_not_understood_refuses_the_file_by_line(read, code):
    assert re.search(r"small\.m, line 29: `.*` cannot be followed", refusal(read, CASE + code))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("20 35 0 ", "20 36 0 ", "line 19: mpc.branch names bus 36"),
        ("  40 4 ", "  35 4 ", "line 7: bus 35 is listed again"),
        ("20 1  50", "20 1  NaN", "line 6: PD of mpc.bus is nan"),
        ("20 1  50", "20 1  5O", "line 6: '5O' is not a number"),
        ("20 1  50", "20 1  50,5", "line 6: this row of mpc.bus has 14 values"),
        ("20 1  50", "20 7  50", "line 6: BUS_TYPE is 7"),
        ("];\nmpc.gen ", "] / 1000;\nmpc.gen ", "line 4: code follows the end of mpc.bus"),
        ("];\nmpc.gen ", "mpc.gen ", "line 4: mpc.bus is not closed"),
        ("function mpc", "function [baseMVA, bus]", "version 1"),
        ("= 100;", "= 0;", "mpc.baseMVA: it must be one number above 0"),
        ("0.2 0      0   0   0 1 ", "0 0 0 0 0 1.05 ", "branches 10-20-3, x_pu: a branch with a ratio"),
    ],
)
def test_bad_data_is_refused_with_its_place(read, old, new, words):
    assert words in refusal(read, CASE.replace(old, new))


def test_a_case_that_converts_its_units_gives_the_converted_values():
    # Baran and Wu: 3,715 kW and 2,300 kvar at 12.66 kV; the first section is 0.0922 + j0.0470 ohm.
    grid = matpower_grid("case33bw")
    assert (grid.loads.p_mw.sum(), grid.loads.q_mvar.sum()) == pytest.approx((3.715, 2.3))
    assert grid.branches.z_pu[0] * 12.66**2 / grid.base_mva == pytest.approx(0.0922 + 0.047j)
    assert any("changes its own tables in code" in note.text for note in grid.notes)


def test_a_power_factor_and_expressions_in_cells():
    loads = matpower_grid("case141").loads
    np.testing.assert_allclose(loads.p_mw / np.hypot(loads.p_mw, loads.q_mvar), 0.85)
    grid = matpower_grid("case533mt_hi")
    assert (grid.base_mva, grid.buses.base_kv[1]) == pytest.approx((50 / 3, 12 / math.sqrt(3)))


def plain_rows(text, name):
    """A table as the files of the matpower package lay it out: one row to a line."""
    body = text.split(f"\nmpc.{name} = [")[1].split("\n];")[0]
    return [row for line in body.splitlines() if (row := line.split("%")[0].replace(";", " ").split())]


@pytest.mark.parametrize(
    "file", [f for f in CASE_FILES if f.stat().st_size < LARGEST_TESTED_BYTES], ids=lambda f: f.stem
)
def test_each_file_of_the_matpower_package(file):
    if not file.name.startswith("case"):
        assert re.search(rf"{file.name}, line \d+: `chgtab", refusal(read_grid, file))
        return
    grid, text = matpower_grid(file.stem), file.read_text(errors="replace")
    bus, gen, branch = (plain_rows(text, name) for name in ("bus", "gen", "branch"))
    assert list(grid.buses.id) == [row[0] for row in bus]
    assert list(grid.buses.id[grid.generators.bus[grid.generators.is_source]]) == [row[0] for row in gen]
    load_scale = (1e-3 if "QD]) / 1e3" in text else 1) * (0.85 if "pf = 0.85" in text else 1)
    assert grid.loads.p_mw.sum() == pytest.approx(load_scale * sum(float(row[2]) for row in bus))
    base_ohm = float(bus[0][9]) ** 2 / grid.base_mva if "(Vbase^2 / Sbase)" in text else 1
    np.testing.assert_allclose(grid.branches.x_pu * base_ohm, [float(row[3]) for row in branch], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "buses", "generators", "branches", "links"),
    [
        ("RTS_GMLC", 73, 158, 120, 1),
        ("case2", 2, 1, 1, 0),
        ("case3", 3, 3, 3, 1),
        ("case5_dc", 5, 5, 6, 1),
        ("case7_tplgy", 7, 3, 8, 3),
    ],
)
def test_public_cases_have_their_published_counts(name, buses, generators, branches, links):
    grid = read_grid(public_file(f"matpower/{name}.m"))
    found = counts(grid)
    assert (found["buses"], found["generators"], found["branches"]) == (buses, generators, branches)
    assert np.sum(grid.generators.kind == "dc_terminal") == 2 * links


def test_a_dc_line_is_two_terminals_at_the_stated_powers():
    generators = read_grid(public_file("matpower/case5_dc.m")).generators
    assert dict(zip(generators.id[-2:], generators.p_mw[-2:], strict=True)) == {"DC3-5-1@3": -15, "DC3-5-1@5": 8.9}
