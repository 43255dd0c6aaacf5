from dataclasses import replace

from tests.support.linear_grids import changed, drawn
from zonewatch.grid.network import Contingencies
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.options import SecurityOptions
from zonewatch.security.state import operating_state

# A ring with units of 200, 100 and 50 MW, and 180 MW of load.
RING = drawn(
    [(1, 2, 0.1, 900), (2, 3, 0.1, 900), (1, 3, 0.1, 900)], [(1, 0, 200), (2, 0, 100), (3, 0, 50)], {2: 140, 3: 40}
)


def screened(grid, *opened):
    screening = screen_dc(Snapshot.normal(grid).switched(opened), SecurityOptions())
    rows = screening.record()["contingencies"]
    return screening, {row["id"]: (row["status"], row["shortfall_mw"]) for row in rows if "shortfall_mw" in row}


def test_a_unit_that_the_others_cannot_replace_stays_secure_but_is_named():
    screening, short = screened(RING)
    state, clause = operating_state(screening), "the loss of G1-1 would leave the remaining units 30.0 MW short"
    assert short == {"G1-1": ("secure", 30)}
    assert state.state == "normal" and clause in state.reason
    assert [clause in note for note in replace(screening, method="ac").notes] == [True]


def test_a_grid_that_is_short_as_it_stands_says_so():
    screening, short = screened(RING, "G1-1")
    assert (short["1-2-1"][1], short["G2-1"][1], short["G3-1"][1]) == (30, 130, 80)
    assert "the units in service are 30.0 MW short of the load, and the loss of G2-1" in screening.notes[-1]


def test_the_reserve_of_another_island_does_not_help():
    screening, _ = screened(RING, "1-2-1", "1-3-1")
    assert screening.shortfall.now_mw == 30


def test_a_listed_outage_counts_its_units_and_the_loads_that_drop_with_them():
    elements = {"element": ["G1-1", "G3-1", "L3"], "kind": ["breaker", "breaker", "load"]}
    grid = replace(RING, contingencies=Contingencies.of(contingency=["plant"] * 3, **elements))
    assert screened(grid)[1]["plant"] == ("secure", 40)


def test_a_dc_terminal_counts_with_what_it_carries():
    terminal = {"kind": ["synchronous", "synchronous", "dc_terminal"], "p_mw": [0, 0, 10]}
    assert screened(changed(RING, generators=terminal))[1] == {"G1-1": ("secure", 70)}


def test_units_without_a_limit_are_never_short():
    screening, short = screened(changed(RING, generators={"p_max_mw": float("inf")}))
    assert not short and not screening.notes and "short" not in operating_state(screening).reason
