"""Times without an offset. Berlin's clocks skip 02:00 on 28 March 2027, and repeat it on 31 October, at 01:00 UTC."""

from datetime import datetime

import pytest
from pydantic import ValidationError

from tests.telemetry.site import T0, Site, mapped_site
from zonewatch.telemetry.options import TelemetryOptions

MAP = "topic,element,quantity,time_path\ncb,a@2,state,t\n"


@pytest.mark.parametrize(
    ("local", "utc", "delay_s"),
    [
        ("2027-01-15T09:00:00", "2027-01-15T08:00:00Z", 1),
        ("15.07.2027 10:00:00", "2027-07-15T08:00:00Z", 1),
        ("15.07.2027 10:00:00 UTC", "2027-07-15T10:00:00Z", 1),
        ("2027-10-31 02:10:00", "2027-10-31T00:10:00Z", 1),
        ("2027-10-31 02:10:00", "2027-10-31T00:10:00Z", 2400),
        ("2027-10-31 02:10:00", "2027-10-31T01:10:00Z", -3),
        ("2027-03-28 02:10:00", "2027-03-28T01:10:00Z", 1),
        ("2027-03-28 02:10:00", "2027-03-28T00:10:00Z", 1),
    ],
)
def test_a_local_time_is_read_in_the_configured_zone(tmp_path, local, utc, delay_s):
    site = mapped_site(tmp_path, MAP, time_zone="Europe/Berlin")
    expected = datetime.fromisoformat(utc).timestamp()
    native = site.raw("scada/north/scan", {"ts": local, "breakers": {"a@1": "open"}}, expected - T0 + delay_s)
    mapped = site.raw("cb", {"t": local, "value": "open"})
    assert [switching.time for switching in native.switchings + mapped.switchings] == [expected, expected]


@pytest.mark.parametrize(
    ("zone", "time", "words"),
    [(None, "2027-01-15 08:00:00", "set telemetry.time_zone"), ("UTC", "03/04/2027 08:00:00", "is ambiguous")],
)
def test_a_time_that_is_not_certain_is_rejected_with_the_reason(zone, time, words):
    receipt = Site(time_zone=zone).raw("scada/north/breaker/a@1", {"ts": time, "state": "open"})
    assert (words in receipt.rejections[0].detail, receipt.switchings) == (True, [])


def test_an_unknown_zone_is_refused():
    with pytest.raises(ValidationError, match="a time zone is"):
        TelemetryOptions(time_zone="Mars/Olympus")
