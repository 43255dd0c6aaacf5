from datetime import UTC, datetime

import pytest

from zonewatch.inputs.times import day_comes_first, parse_time


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25T14:05:00Z",
        "2024-03-25 17:05+03:00",
        "2024/3/25 14:05:00 UTC",
        "25.03.2024 14:05",
        "25/03/24 14:05:00,000",
        "3/25/2024 2:05 PM",
        "25-Mar-24 14:05",
        "March 25th, 2024 2:05:00 pm",
        "Mon, 25 Mar 2024 16:05:00 +0200",
        "1711375500",
        "1711375500000",
    ],
)
def test_spellings_of_one_moment(text):
    assert parse_time(text) == datetime(2024, 3, 25, 14, 5, tzinfo=UTC)


def test_midnight_and_noon_on_a_twelve_hour_clock():
    assert [parse_time(f"2024-01-01 12:30 {half}").hour for half in ("AM", "PM")] == [0, 12]


def test_the_order_of_day_and_month_comes_from_the_column_or_is_refused():
    with pytest.raises(ValueError, match="day or its month first"):
        parse_time("03/04/2024")
    assert parse_time("03/04/2024", day_comes_first(["03/04/2024", "25/04/2024"])).month == 4
    assert parse_time("03/04/2024", day_comes_first(["03/04/2024", "04/25/2024"])).month == 3
    assert day_comes_first(["25/04/2024", "04/25/2024"]) is None


@pytest.mark.parametrize("text", ["24-03-25", "03/04/2024 10:00", "03-04-24 10:00"])
def test_an_ambiguous_date_is_named_as_such(text):
    with pytest.raises(ValueError, match="is ambiguous"):
        parse_time(text)


@pytest.mark.parametrize("text", ["", "14:05", "45355.4", "202403251405", "31/02/2024", "1 Ju 2024"])
def test_what_is_no_certain_date_is_refused(text):
    with pytest.raises(ValueError, match="not a date"):
        parse_time(text)
