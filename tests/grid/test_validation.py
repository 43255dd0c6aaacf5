from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import matpower_grid
from zonewatch.grid.model import TABLES
from zonewatch.grid.validation import find_flaws


def changed(table, **columns):
    """case9 with the first row of a table changed, or with new rows where it has none."""
    grid = matpower_grid("case9")
    old = getattr(grid, table)
    if len(old):
        columns = old.arrays() | {name: [value, *getattr(old, name)[1:]] for name, value in columns.items()}
    return replace(grid, **{table: TABLES[table].of(**columns)})


def test_a_sound_grid_has_no_flaw():
    assert find_flaws(matpower_grid("case9")) == []


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        ("loads", {"id": "L7"}, "another row has the same"),
        ("loads", {"id": ""}, "an id has 1 to 200 characters"),
        ("loads", {"id": "a\nb"}, "on one line"),
        ("loads", {"bus": 9}, "it names none of the buses"),
        ("loads", {"p_mw": np.nan}, "it must be a number"),
        ("branches", {"from_bus": 99}, "it names none of the buses"),
        ("branches", {"x_pu": np.inf}, "inf is too large"),
        ("branches", {"rating_mva": -1}, "-1.0 is below the least, 0"),
        ("branches", {"kind": "cable"}, "'cable' is not one of line, transformer"),
        ("branches", {"x_pu": 0, "shift_deg": 5}, "cannot have zero impedance"),
        ("generators", {"power_factor": 1.2}, "1.2 is above the most, 1"),
        ("generators", {"id": "4"}, "'4' is also the id of a bus"),
        ("generators", {"id": "1-4-1@4"}, "also the id of a branch's breaker"),
        ("generators", {"x1_pu": 0}, "infinite fault current"),
        ("switches", {"id": ["G1-1"], "from_bus": 0, "to_bus": 1}, "also the id of one of the generators"),
        ("earthing_switches", {"id": ["E"], "branch": 0, "bus": 8}, "its branch does not end there"),
        ("couplings", {"branch_a": [1], "branch_b": 1, "xm_pu": 0.1}, "between two lines"),
        ("couplings", {"branch_a": [1, 2], "branch_b": [2, 1], "xm_pu": 0.1}, "the other way round"),
        ("contingencies", {"contingency": ["c"], "element": "L5"}, "set kind to load"),
    ],
)
def test_each_broken_rule_is_one_flaw(table, columns, words):
    (flaw,) = find_flaws(changed(table, **columns))
    assert flaw.table == table and words in f"{flaw.rule}. {flaw.remedy}"


def test_a_mutual_reactance_cannot_pass_the_lines_own():
    grid = changed("couplings", branch_a=[1, 3], branch_b=[2, 4], xm_pu=[0.29, -0.31])
    (flaw,) = find_flaws(replace(grid, branches=grid.branches.with_columns(x0_pu=0.3)))
    assert (flaw.row, flaw.column) == (1, "xm_pu")
