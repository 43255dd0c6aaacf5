import pytest

from tests.telemetry.site import GRID, Site
from zonewatch.alarms.catalogue import condition
from zonewatch.grid.measurements import Points
from zonewatch.service.jobs.blind_spots import BlindSpots

METERS = ["1/v_kv", "2/v_kv", "a@1/p_mw", "a@2/p_mw", "b/c@2/p_mw", "3/v_kv"]
METER, GONE = condition("bad_data", "2/v_kv", ""), condition("bad_data", "9/v_kv", "")
CLOSED, OPEN = (condition("topology_error", "a", "", details={"reported": it}) for it in ("closed", "open"))


@pytest.mark.parametrize(
    ("lost", "solved", "hidden"),
    [
        ([], True, []),
        ([], False, [METER, CLOSED]),
        (["2/v_kv"], True, []),
        (["3/v_kv"], True, []),
        (["a@1/p_mw"], True, [CLOSED]),
        (["2/v_kv", "a@2/p_mw", "b/c@2/p_mw"], True, [METER, CLOSED]),
    ],
)
def test_what_the_estimator_cannot_look_at_again(lost, solved, hidden):
    site = Site()
    site.send("scan", measurements=dict.fromkeys(METERS, 230.0) | {"G1/p_mw": 50.0})
    site.send("scan", measurements=dict.fromkeys(lost))
    blind = BlindSpots(Points(GRID), site.seen, solved)
    earlier = [METER, GONE, CLOSED, OPEN, condition("unobservable", "", "")]
    assert [it for it in earlier if blind.hide("estimate", it)] == hidden
