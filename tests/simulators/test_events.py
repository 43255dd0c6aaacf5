import json
from datetime import datetime

import pytest
from openpyxl import Workbook

from tests.telemetry.site import GRID
from zonewatch.inputs.errors import InputError
from zonewatch_sim.events import read_events
from zonewatch_sim.traffic import Traffic

EXPECTED = [
    (0, "breaker/a@1", {"state": "open"}),
    (0, "breaker/a@2", {"state": "open"}),
    (2.5, "measurement/b%2Fc@2/p_mw", {"value": -12.5}),
]


def events(path):
    entries = read_events(path, Traffic("north"), GRID)
    found = [(e.time - entries[0].time, e.topic.removeprefix("scada/north/"), json.loads(e.payload)) for e in entries]
    assert [fields.pop("ts") for _, _, fields in found] == [entry.time for entry in entries]
    return found


def written(folder, text):
    (folder / "events.csv").write_text(text, encoding="utf-8")
    return folder / "events.csv"


@pytest.mark.parametrize(
    "text",
    [
        "time,kind,id,value\n0,breaker,a,open\n2.5,measurement,b/c@2/p_mw,-12.5\n",
        "Storm of Tuesday\n\nTime;ID;Value;Note\n3,5;b/c@2/p_mw;-12,5;\n1;a;OPEN;lightning\n",
        "time,id,value\n2026-03-01 10:00:00,a,trip\n2026-03-01T13:00:02.5+03:00,b/c@2/p_mw,-12.5\n",
        "time,id,value\n09:59:59,a,open\n10:00:01.5,b/c@2/p_mw,-12.5\n",
        "time,id,value\n1800000000000,a,open\n1800000002500,b/c@2/p_mw,-12.5\n",
    ],
    ids=["seconds", "as typed", "dates", "times of day", "milliseconds"],
)
def test_the_same_events_however_they_are_written(tmp_path, text):
    assert events(written(tmp_path, text)) == EXPECTED


def test_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["time", "id", "value"])
    book.active.append([datetime(2026, 3, 1, 10), "a", "open"])
    book.active.append([datetime(2026, 3, 1, 10, 0, 2, 500_000), "b/c@2/p_mw", -12.5])
    book.save(tmp_path / "events.xlsx")
    assert events(tmp_path / "events.xlsx") == EXPECTED


def test_dates_that_lost_their_format_are_not_read_as_seconds(tmp_path):
    with pytest.raises(InputError, match="day number"):
        events(written(tmp_path, "time,id,value\n46102.4166,a,open\n46102.5833,a,closed\n"))


def test_relays_heartbeats_and_quality(tmp_path):
    text = "time,kind,id,value,quality\n0,relay,a@1,2,\n0,heartbeat,,,\n0,,G1,faulty,Bad\n"
    assert events(written(tmp_path, text)) == [
        (0, "relay/a@1", {"active_group": 2}),
        (0, "heartbeat", {}),
        (0, "breaker/G1", {"state": "faulty", "quality": "bad"}),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,breaker,a@1,1", "value: '1' is not one of open"),
        ("1,,a@1,1", "value: '1' does not show what kind"),
        ("1,breaker,a@3,open", "id: the grid has no breaker 'a@3'. Did you mean"),
        ("1,breaker,,open", "id: a breaker event needs an id"),
        ("1,measurement,3,5", "id: a point is written ID/QUANTITY"),
        ("1,measurement,3/p_mw,5 MW", "value: '5 MW' is not a number"),
        ("1,measurement,3/p_mw,", "value: it needs a number"),
        ("1,measurement,3/p_mw,1e9", "value: it is beyond"),
        ("1,relay,a@1,0", "value: a group is"),
        ("1,relay,G1,1", "id: the grid has no relay"),
        ("soon,breaker,a,open", "time: 'soon' is not a number"),
        ("-1,breaker,a,open", "time: -1 is below"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, row, message):
    with pytest.raises(InputError, match=f"events.csv, row 3, column {message}"):
        events(written(tmp_path, f"time,kind,id,value\n0,breaker,a,open\n{row}\n"))
