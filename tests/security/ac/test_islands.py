"""A triangle beside an island whose 900 MW cannot cross its line."""

import numpy as np
import pytest

from tests.support.linear_grids import changed, drawn
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.islands import state_of
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.zbus_screening import screen_zbus
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import list_outages

SECURITY = SecurityOptions(busbar_outages=True)


def two_islands(far_load_mw, rating=150):
    lines = [(4, 5, 0.5, 100), (1, 2, 0.04, rating), (1, 3, 0.1, rating), (2, 3, 0.03, rating)]
    grid = drawn(lines, [(4, 0, 1000), (1, 150, 400), (2, 50, 300)], {3: 200, 5: far_load_mw})
    return Snapshot.normal(changed(grid, buses={"base_kv": 230}))


def screened(snapshot, method):
    if method == "ac":
        return assess(snapshot, SECURITY, AcOptions(), full=True).screening
    return screen_zbus(solve_flow(snapshot), SECURITY, list_outages(snapshot, SECURITY))


@pytest.mark.parametrize("method", ["ac", "zbus"])
def test_an_unsolved_island_leaves_the_results_of_the_others_as_they_are(method):
    partial, whole = screened(two_islands(900), method), screened(two_islands(10), method)
    assert set(partial.outages.id[partial.unsolved]) == {"4-5-1", "G4-1", "bus:4", "bus:5"}
    assert (partial.status == whole.status)[~partial.unsolved].all()
    ours, expected = (
        {(row["contingency"], row["element"]): row["value"] for row in each.record()["violations"]}
        for each in (partial, whole)
    )
    assert expected and ours == pytest.approx(expected)
    assert partial.record()["unmonitored"] == ["4-5-1"] and np.isnan(partial.lost_load_mw[partial.unsolved]).all()
    assert "an island has no AC solution" in partial.notes[0]


def test_encroachments_and_confirmations_bear_the_numbers_of_the_whole_list():
    reach_ohm = np.tile([0, 300.0, 300, 300], 2)
    partial, whole = (
        assess(two_islands(mw), SECURITY, AcOptions(), reach_ohm=reach_ohm, full=True) for mw in (900, 10)
    )
    ours, expected = ({*zip(e.encroachments.contingency, e.encroachments.end, strict=True)} for e in (partial, whole))
    assert expected and ours == expected
    assert (partial.confirmed == ~partial.screening.unsolved).all()


@pytest.mark.parametrize(("rating", "state"), [(0, "unknown"), (180, "unknown"), (100, "emergency")])
def test_the_state_is_unknown_unless_it_is_an_emergency_anyway(rating, state):
    result = assess(two_islands(900, rating), SECURITY, AcOptions())
    assert state_of(result.screening, result.flow.failure).state == state
