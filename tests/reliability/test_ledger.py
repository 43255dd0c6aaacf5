import json
import math
import statistics
from datetime import datetime

import pytest

from tests.reliability.networks import read_tables
from tests.reliability.towns import TOWN, changed, town
from zonewatch.inputs.errors import InputError
from zonewatch.reliability.ledger import Ledger
from zonewatch.reliability.options import ReliabilityOptions

DAY_S, HOUR_S = 86400, 3600
START_S = datetime.fromisoformat("2026-03-02T00:00Z").timestamp()


def watching(**options):
    ledger = Ledger(ReliabilityOptions(**options))
    ledger.observe(START_S, town())
    return ledger


def tell(ledger, *timeline):
    """Each entry is the seconds since the start, and all that is open from then on."""
    for seconds, *opened in timeline:
        ledger.observe(START_S + seconds, town().switched(opened))
    return ledger


def booked(ledger, seconds, *keys, period="year_to_date"):
    found = json.loads(json.dumps(ledger.summary(START_S + seconds), allow_nan=False))[period]
    return pytest.approx([found[key] for key in keys])


def restarted(ledger, seconds):
    fresh = Ledger(ReliabilityOptions())
    fresh.restore(json.loads(json.dumps(ledger.export(START_S + seconds))))
    return fresh


def test_the_example_day_as_worked_on_paper():
    ledger, now, out = watching(), town(), []
    for event in read_tables(TOWN, "events")["events"]:
        now = now.switched([event["id"]]) if event["value"] == "open" else now.switched(closed=[event["id"]])
        ledger.observe(time_s := datetime.fromisoformat(event["time"]).timestamp(), now)
        out.append(ledger.summary(time_s)["customers_out"])
    assert out == [1000, 0, 1000, 0, 1000, 1000, 1000, 500, 0, 0, 0, 0]
    keys = ("saifi", "saidi_h", "caidi_h", "caifi", "ens_kwh", "aens_kwh", "maifi", "maifi_e", "asai")
    assert booked(ledger, DAY_S, *keys) == [0.5, 0.375, 0.75, 1, 1500, 0.75, 1, 0.5, 1 - 0.375 / 24]
    text = ledger.summary(START_S + DAY_S)["text"]
    assert text == "All 2,000 customers have supply; so far in 2026 SAIFI is 0.500 and SAIDI 22.5 min."


@pytest.mark.parametrize(("seconds", "expected"), [(300, [0, 0.5]), (301, [0.5, 0])])
def test_five_minutes_is_still_momentary(seconds, expected):
    assert booked(tell(watching(), (10, "LA1"), (10 + seconds,)), 999, "saifi", "maifi") == expected


def test_recloses_before_a_lockout_are_no_event_and_later_ones_are_a_new_one():
    ledger = tell(watching(), (10, "LA1"), (11,), (20, "LA1"), (35,), (40, "LA1"))
    assert booked(ledger, 100, "saifi", "maifi", "maifi_e") == [0, 1, 0.5]
    assert booked(ledger, 1840, "saifi", "saidi_h", "maifi_e") == [0.5, 0.25, 0]
    assert booked(ledger, 100, "saifi", "maifi_e") == [0, 0.5], "a summary books nothing"
    tell(ledger, (3640,), (4000, "LA1"), (4001,), (4400, "LA1"), (4401,))
    assert booked(ledger, 5000, "saifi", "saidi_h", "maifi", "maifi_e") == [0.5, 0.5, 2, 1]


def test_restoration_in_steps_with_a_second_trip():
    ledger = tell(watching(), (0, "LA1"), (45 * 60, "LA2"), (3600, "LA3"), (70 * 60, "LA1"), (90 * 60, "LA3"), (7200,))
    minutes = 500 * 45 + 300 * 60 + 800 * 20 + 200 * 120
    assert booked(ledger, 7200, "customer_interruptions", "customer_hours", "caifi") == [1800, minutes / 60, 1.8]


def test_an_interruption_belongs_to_the_local_day_and_year_in_which_it_began():
    midnight_s = datetime.fromisoformat("2027-01-01T00:00+09:00").timestamp() - START_S
    ledger = tell(watching(time_zone="Asia/Tokyo"), (midnight_s - 600, "LA1"), (midnight_s + 3000,))
    tell(ledger, (midnight_s + 4000, "LA3"), (midnight_s + 7600,))
    assert booked(ledger, midnight_s + 8000, "saidi_h", period="previous_year") == [0.5]
    assert booked(ledger, midnight_s + 8000, "saidi_h", period="today") == [0.1]
    assert booked(ledger, midnight_s + DAY_S, "saidi_h", period="today") == [0]


def test_major_event_days_by_the_beta_method():
    ledger, minutes = watching(), [10 + 7 * (day % 9) for day in range(40)]
    for day, length in enumerate(minutes):
        assert ledger.summary(START_S + 2 * day * DAY_S)["major_event_basis"] == ("provisional" if day >= 30 else None)
        tell(ledger, (2 * day * DAY_S, "LA1"), (2 * day * DAY_S + 60 * length,))
    logs = [math.log(length / 60 / 2) for length in minutes]
    threshold_h = math.exp(statistics.mean(logs) + 2.5 * statistics.stdev(logs))
    for day, share in ((365, 0.99), (366, 1.01)):
        tell(ledger, (day * DAY_S, "LA1"), (day * DAY_S + share * threshold_h * 2 * HOUR_S,))
    summary = ledger.summary(START_S + 367 * DAY_S)
    assert summary["major_event_threshold_h"] == pytest.approx(threshold_h)
    assert (summary["major_event_basis"], summary["major_event_days"]) == ("previous_years", ["2027-03-03"])
    assert booked(ledger, 367 * DAY_S, "saidi_h", "caifi") == [2 * threshold_h, 2]
    assert booked(ledger, 367 * DAY_S, "saidi_h", "caifi", period="without_major_events") == [0.99 * threshold_h, 1]


def test_without_history_there_is_no_threshold_unless_one_is_given():
    storm = (0, "GRID"), (9 * HOUR_S,)
    assert tell(watching(), *storm).summary(START_S + DAY_S)["without_major_events"] is None
    assert tell(watching(major_event_saidi_h=2.0), *storm).summary(START_S + DAY_S)["major_event_days"] == [
        "2026-03-02"
    ]


UNSURE = ("customer_hours", "uncertain_customer_interruptions", "uncertain_customer_hours")


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (["LA1"], ["LA1"], [4000, 1000, 2000]),
        (["LA1"], [], [1000, 1000, 2000]),
        ([], ["LA1"], [1000, 1000, 2000]),
        ([], [], [0, 0, 0]),
    ],
)
@pytest.mark.parametrize("restart", [True, False])
def test_what_happened_unwatched_is_marked(before, after, expected, restart):
    """Nobody watches from hour 2 to hour 4."""
    ledger = tell(watching(), (HOUR_S, *before))
    if restart:
        ledger = restarted(ledger, 2 * HOUR_S)
    else:
        ledger.pause(START_S + 2 * HOUR_S)
    blind = ledger.summary(START_S + 3 * HOUR_S)
    assert not blind["watching"] and "not being watched" in blind["text"] and blind["unwatched_h"] == 1
    assert blind["year_to_date"]["customer_hours"] == 1000 * len(before)
    tell(ledger, (4 * HOUR_S, *after), (5 * HOUR_S,))
    assert booked(ledger, 6 * HOUR_S, *UNSURE) == expected
    assert ledger.summary(START_S + 6 * HOUR_S)["unwatched_h"] == 2


def test_an_outage_found_at_the_first_look_has_no_known_start():
    ledger = tell(Ledger(ReliabilityOptions()), (0, "LA1"), (HOUR_S,))
    assert booked(ledger, HOUR_S, *UNSURE) == [1000, 1000, 0]


def test_a_new_model_carries_an_outage_on_and_leaves_the_past_alone():
    ledger = tell(watching(), (0, "LA1"))
    grown = changed("loads", "Mill", customers=2600)
    ledger.observe(START_S + 1800, grown.switched(["LA1"]))
    ledger.observe(START_S + 3600, grown)
    assert booked(ledger, DAY_S, "saifi", "saidi_h", "uncertain_customer_interruptions") == [0.5, 0.5, 0]
    assert ledger.summary(START_S + DAY_S)["customers"] == 4000


def test_a_clock_that_steps_back_books_nothing_negative():
    assert booked(tell(watching(), (1000, "LA1"), (400,)), 2000, "saidi_h", "maifi") == [0, 0.5]


def test_its_size_is_bounded():
    ledger, sizes = watching(), []
    for year in range(12):
        for month in range(12):
            start_s = (365 * year + 30 * month) * DAY_S
            tell(ledger, (start_s, "LA1"), (start_s + 10,), (start_s + 900, "LB1"), (start_s + 2000,))
        sizes.append(len(json.dumps(ledger.export(START_S + start_s))))
    assert sizes[-1] <= 1.02 * sizes[6]


@pytest.mark.parametrize("data", [None, [], {}, {"version": 2}, {"version": 1, "days": {"2026-01-01": {"served": 0}}}])
def test_a_damaged_or_later_book_is_refused_and_nothing_is_lost(data):
    ledger = tell(watching(), (0, "LA1"), (HOUR_S,))
    with pytest.raises(InputError, match="ledger"):
        ledger.restore(data)
    assert booked(ledger, HOUR_S, "saifi") == [0.5]
