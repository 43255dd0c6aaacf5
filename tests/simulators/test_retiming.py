"""A recording is played on virtual time, and the intake must make of it what it made of the original."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.telemetry.site import ALL_CLOSED, GRID, T0, Site, mapped_site, state_of
from zonewatch.telemetry.journal import JournalEntry, JournalHeader
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.sparkplug.payload import Payload
from zonewatch_sim.recordings import renamed, translated
from zonewatch_sim.retiming import Pace, Restamper
from zonewatch_sim.traffic import Traffic

SETTLE_S, LATER = 2.0, T0 + 1e6
TRAFFIC = Traffic("north")


def played(entries, speed, settle_s=SETTLE_S):
    pace, restamper, now = Pace(speed, settle_s, 5.0), Restamper(5.0), LATER
    for entry in entries:
        now = max(now, pace.due(entry.time, now))
        yield JournalEntry(now, entry.topic, restamper.payload(entry, now))
        pace.sent(entry, now)


def outcome(entries, site=None):
    """Every switching, whether the topology then stood for the settle time, and the final state."""
    site, switchings = site or Site(), []
    for entry in entries:
        receipt = site.raw(entry.topic, entry.payload, entry.time - T0)
        switchings += [(entry.time, row, closed) for row, closed, _ in receipt.switchings]
    ends = [time for time, _, _ in switchings[1:]] + [math.inf]
    stood = [(row, closed, end - time >= SETTLE_S) for (time, row, closed), end in zip(switchings, ends, strict=False)]
    return stood, state_of(site.seen)


@pytest.mark.parametrize("speed", [0.1, 1, 50, math.inf])
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.001, 0.6, 2.1, 300]),
            st.sampled_from([0, 0, -0.2, -3, None, 0.4, 1e5]),
            st.sampled_from(["a@1", "a@2", "scan"]),
            st.booleans(),
        ),
        min_size=1,
        max_size=9,
    )
)
def test_any_speed_keeps_what_was_late_and_what_stood_long_enough(speed, steps):
    entries, now = [], T0
    for wait, offset, name, closed in steps:
        now += wait
        stamp = T0 - 500 if offset is None else now + offset
        entry = TRAFFIC.scans(stamp, ALL_CLOSED)[0] if name == "scan" else TRAFFIC.breaker(stamp, name, closed)
        entries.append(entry._replace(time=now))
    assert outcome(played(entries, speed)) == outcome(entries)


def test_only_the_settle_time_passes_in_real_time():
    scans = [TRAFFIC.scans(T0 + at, ALL_CLOSED)[0] for at in (0, 102.5, 202.5)]
    assert [entry.time - LATER for entry in played(scans, 100)] == [0, 3.5, 4.5]
    assert [entry.time - LATER for entry in played(scans, math.inf, settle_s=0)] == [0, 0, 0]


@pytest.mark.parametrize("ts", [T0 - 1, (T0 - 1) * 1000, "2027-01-15T07:59:59Z"])
def test_a_time_keeps_its_distance_from_the_clock(ts):
    entry = JournalEntry(T0, "scada/north/breaker/a@1", json.dumps({"state": "open", "ts": ts}).encode())
    assert json.loads(Restamper(5.0).payload(entry, LATER)) == {"state": "open", "ts": LATER - 1}


@pytest.mark.parametrize(("topic", "payload"), [("scada/north/scan", b'{"ts": "noon"}'), ("gateway", b'{"ts": 5}')])
def test_bad_and_foreign_payloads_go_out_as_they_came(topic, payload):
    assert Restamper(5.0).payload(JournalEntry(T0, topic, payload), LATER) == payload


def test_only_the_recorded_grid_is_renamed():
    entries = [JournalEntry(0, topic, b"") for topic in ("site/a/n%2Fe/scan", "site/a/plant/cb", "other")]
    lines = [JournalHeader(journal=1, name="n/e", prefix="site/a"), *entries]
    topics = [(entry.topic, is_native) for entry, is_native in renamed(lines, "s+w", "scada", "scada")]
    assert topics == [("scada/s%2Bw/scan", True), ("site/a/plant/cb", False), ("other", False)]
    assert [entry for entry, _ in renamed(lines, None, None, "scada")] == entries
    assert next(renamed([JournalEntry(0, "scada/old/scan", b"")], "new", None, "scada"))[0].topic == "scada/new/scan"


def test_a_gateways_journal_is_translated_to_the_same_outcome(tmp_path):
    site = mapped_site(
        tmp_path,
        "topic,tag,format,element,quantity,coding\nkep,CB,kepware,a@1,state,double\nkep,P,kepware,3,p_mw,\n"
        "kep,G,kepware,a@1,active_group,\nspBv1.0/g/n,CB,,a@2,state,single\n",
    )

    def kepware(at, *values):
        batch = [{"id": tag, "v": value, "t": (T0 + ts) * 1000} for tag, value, ts in values]
        return JournalEntry(T0 + at, "kep", json.dumps({"values": batch}).encode())

    def sparkplug(at, kind, seq, closed):
        metrics = [{"name": "CB", "boolean_value": closed}, {"name": "bdSeq", "long_value": 1}]
        return JournalEntry(T0 + at, f"spBv1.0/g/{kind}/n", Payload(seq=seq, metrics=metrics).SerializeToString())

    entries = [
        sparkplug(0, "NBIRTH", 0, True),
        kepware(1, ("CB", 1, 0.2), ("CB", 2, 0.8), ("P", -40, 1), ("G", 2, 1)),
        kepware(5, ("CB", 1, 0.5)),
        sparkplug(10, "NDATA", 1, False),
        kepware(20, ("CB", 1, 20), ("P", -7, 20)),
        kepware(30, ("CB", 3, 30), ("G", None, 30)),
        sparkplug(40, "NDEATH", None, False),
    ]
    native = translated(entries, GRID, TelemetryOptions(point_map=tmp_path / "points.csv"), "scada")
    expected = outcome(entries, site)
    assert len(expected[0]) == 4
    assert outcome(played(native, math.inf)) == expected
