from dataclasses import replace

from tests.support.linear_grids import drawn
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.options import SecurityOptions
from zonewatch.security.state import operating_state

# Three circuits of 100 MW from the generator to bus 2, and spurs from there to 3 and 4.
LINES = [*[(1, 2, 0.1, 100)] * 3, (2, 3, 0.1, 0), (2, 4, 0.1, 0)]
NORMAL = Snapshot.normal(drawn(LINES, [(1, 0, 400)], {2: 120, 3: 10, 4: 20}))


def screened(*opened):
    return screen_dc(NORMAL.switched(opened), SecurityOptions())


def test_a_timeline_through_every_state():
    state = None
    for opened, expected, reason in [
        ((), "normal", "3 of them would cut off load; branches that are not monitored: 2"),
        (("1-2-1",), "alert", "The outage of 1-2-2 would put 1-2-3 at 150% of its limit; 2 elements in all."),
        (("1-2-1", "1-2-2"), "emergency", "1-2-3 is at 150%"),
        (("2-3-1", "2-4-1"), "extreme", "30.0 MW of load is without supply"),
        (("2-3-1", "2-4-1"), "extreme", "30.0 MW"),
        (("2-3-1",), "restorative", "10.0 MW"),
        (("2-3-1",), "restorative", "10.0 MW"),
        (("2-3-1", "2-4-1"), "extreme", "30.0 MW"),
        ((), "normal", "No limit is violated"),
    ]:
        state = operating_state(screened(*opened), state)
        assert state.state == expected and reason in state.reason


def test_what_is_not_known_is_never_normal():
    screening = screened()
    unsolved = replace(screening, unsolved=screening.outages.id == "1-2-2")
    assert operating_state(None).state == "unknown"
    assert operating_state(screening, doubt="SCADA is silent.").reason == "SCADA is silent."
    assert operating_state(unsolved).state == "unknown" and "1-2-2" in operating_state(unsolved).reason
