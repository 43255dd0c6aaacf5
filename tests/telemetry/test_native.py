import json
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.telemetry.site import ALL_CLOSED, GRID, T0, Site, reasons, state_of
from zonewatch.telemetry.limits import check_nesting
from zonewatch.telemetry.messages import MESSAGES
from zonewatch.telemetry.receipts import REASONS, PointQuality, Refused
from zonewatch.telemetry.topics import decode_id, encode_id

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text('[]{}"\\aé') | st.sampled_from(["open", "bad"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["ts", "state", "value", "quality", "breakers", "measurements", "a@1", "1/v_kv", "]"]),
            inner,
        )
    ),
    max_leaves=8,
)


def test_only_reserved_characters_are_encoded():
    assert encode_id("a/b+c#d%2F@حماة") == "a%2Fb%2Bc%23d%252F@حماة"


def test_characters_that_a_broker_may_refuse_reach_no_topic():
    assert encode_id("a\r\n\t\x7f\x85\ufdd0\U0001ffff") == "a%0D%0A%09%7F%C2%85%EF%B7%90%F0%9F%BF%BF"


@given(st.text("/+#%2Ffé \n\x85\uffff"))
def test_ids_survive_a_topic(name):
    assert decode_id(encode_id(name)) == name


def test_the_grid_name_and_ids_are_encoded_in_topics():
    site = Site(name="n/e")
    assert ("scada/n%2Fe/breaker/#", 1) in site.intake.subscriptions
    site.raw("scada/n%2Fe/breaker/b%2Fc@2", {"state": "open"})
    site.raw("scada/n%2Fe/measurement/b%2Fc@2/p_mw", {"value": 7})
    assert site.breaker("b/c@2") == ("open", PointQuality.GOOD)
    assert site.value("b/c@2/p_mw") == 7


def test_a_trip_and_its_reclose_are_both_handed_over():
    site = Site()
    trip = site.send("breaker/a@1", at=1, ts=0.9, state="open")
    reclose = site.send("scan", at=2, breakers=ALL_CLOSED)
    assert trip.switchings + reclose.switchings == [(0, False, T0 + 0.9), (0, True, T0 + 2)]
    assert (trip.points, reclose.points) == (1, 5)


def test_revisions_rise_only_with_what_a_study_can_see():
    site = Site()
    site.intake.revision = 500
    site.send("breaker/a@1", state="open")
    site.send("measurement/1/v_kv", value=230)
    assert (site.intake.revision, site.intake.topology_revision) == (502, 501)
    site.send("breaker/a@1", state="open")
    site.send("measurement/1/v_kv", value=230)
    site.send("scan", breakers={"a@1": "open"}, measurements={"1/v_kv": 230})
    assert site.intake.revision == 502
    site.send("relay/a@2", active_group=3)
    assert site.intake.topology_revision == 503
    assert site.seen.active_group[GRID.relays.index["a@2"]] == 3


def test_an_observation_is_frozen_and_picklable():
    site = Site()
    site.send("scan", breakers={"a@1": "open"}, measurements={"3/p_mw": -40})
    seen = site.seen
    before = state_of(seen)
    site.send("scan", breakers={"a@1": "closed"}, measurements={"3/p_mw": -1})
    assert state_of(pickle.loads(pickle.dumps(seen))) == before
    assert seen.measurements.buses[2, 0] == -40
    with pytest.raises(ValueError):
        seen.closed[0] = True


@pytest.mark.parametrize("ts", [T0 - 1, int(T0 - 1) * 1000, "2027-01-15T07:59:59Z", "2027-01-15T10:59:59.000+03:00"])
def test_every_spelling_of_a_time(ts):
    assert Site().raw("scada/north/breaker/a@1", {"state": "open", "ts": ts}).switchings[0].time == T0 - 1


@pytest.mark.parametrize(
    ("path", "payload", "reason"),
    [
        ("breaker/a@1", b"open", "malformed"),
        ("breaker/a@1", b'{"state": "open"', "malformed"),
        ("breaker/a@1", b'{"state": "\xff"}', "malformed"),
        ("breaker/a@1", b'{"state": 1}', "invalid"),
        ("breaker/a@1", b'{"state": "ajar"}', "invalid"),
        ("breaker/a@1", b'["open"]', "invalid"),
        ("breaker/a@1", b'{"state": "open", "quality": 192}', "invalid"),
        ("breaker/a@1", b'{"state": "open", "ts": "2027-01-15T08:00:00"}', "invalid"),
        ("breaker/a@1", b'{"state": "open", "ts": true}', "invalid"),
        ("breaker/a@1", b'{"state": "open", "ts": -5}', "invalid"),
        ("breaker/a@1", b'{"state": "open", "x": ' + b"[" * 17 + b"]" * 17 + b"}", "too_deep"),
        ("breaker/a@1", b'{"state": "open"}' + b" " * 2000, "too_large"),
        ("breaker/a", b'{"state": "open"}', "unknown_id"),
        ("breaker/\x1b[2J" + "x" * 999, b'{"state": "open"}', "unknown_id"),
        ("measurement/1/v_kv", b'{"value": NaN}', "invalid"),
        ("measurement/1/v_kv", b'{"value": 1e999}', "invalid"),
        ("measurement/1/v_kv", b'{"value": 3.4e38}', "invalid"),
        ("measurement/1/v_kv", b'{"value": true}', "invalid"),
        ("measurement/1/v_kv", b'{"value": "230"}', "invalid"),
        ("measurement/1/i_ka", b'{"value": 1}', "unknown_id"),
        ("relay/a@1", b'{"active_group": 0}', "invalid"),
        ("relay/a@1", b'{"active_group": 1.5}', "invalid"),
        ("relay/G1", b'{"active_group": 1}', "unknown_id"),
        ("scan", b'{"breaker": {"a@1": "open"}}', "invalid"),
        ("scan", b'{"breakers": {"a@1": "open"}, "measurements": "high"}', "invalid"),
        ("switch/a@1", b'{"state": "open"}', "unknown_topic"),
    ],
)
def test_a_bad_message_spoils_its_own_point_and_changes_nothing_else(path, payload, reason):
    site, expected = Site(max_payload_bytes=2000), Site()
    for each in (site, expected):
        each.send("scan", retained=True, breakers=ALL_CLOSED, measurements={"1/v_kv": 231, "2/v_kv": 229})
        each.send("relay/a@1", retained=True, active_group=2)
    if path != "scan" and reason in ("malformed", "invalid", "too_deep"):
        assert expected.send(path, quality="bad", state="open", value=1, active_group=1).points == 1
    receipt = site.raw(f"scada/north/{path}", payload)
    assert reasons(receipt) == [reason]
    assert receipt.rejections[0].detail.isprintable() and len(receipt.rejections[0].detail) < 400
    assert (state_of(site.seen), site.intake.revision) == (state_of(expected.seen), expected.intake.revision)
    assert site.intake.health(site.now).data()["last_message"] is None


@settings(max_examples=150)
@given(st.sampled_from(["breaker/a@1", "measurement/1/v_kv", "relay/a@1", "scan", "heartbeat"]), JSON)
def test_no_document_raises(path, document):
    site = Site()
    receipt = site.raw(f"scada/north/{path}", json.dumps(document))
    assert set(reasons(receipt)) <= set(REASONS)
    assert receipt.points or site.intake.revision == 0


@given(JSON, st.integers(0, 4))
def test_nesting_is_measured_as_a_parser_would(document, max_depth):
    def depth(node):
        inner = node.values() if isinstance(node, dict) else node if isinstance(node, list) else None
        return 0 if inner is None else 1 + max(map(depth, inner), default=0)

    try:
        check_nesting(json.dumps(document).encode(), max_depth)
    except Refused:
        assert depth(document) > max_depth
    else:
        assert depth(document) <= max_depth


def test_unknown_ids_and_absurd_values_do_not_blind_us_to_the_rest_of_a_scan():
    site = Site()
    site.send("scan", measurements={"2/v_kv": 229, "3/v_kv": 228})
    measurements = {"1/v_kv": 231, "2/v_kv": 3.4e38, "3/v_kv": None}
    receipt = site.send("scan", breakers={"new": "open", "newer": "open", "a@1": "open"}, measurements=measurements)
    assert reasons(receipt) == ["unknown_id", "invalid"]
    assert "'new' and 1 more" in receipt.rejections[0].detail
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)
    assert site.breaker("G1") == ("closed", PointQuality.UNHEARD)
    assert [site.value(name) for name in measurements] == [231, None, None]


def test_clearing_a_retained_topic_says_nothing_about_the_point():
    site = Site()
    site.send("breaker/a@1", state="open")
    assert reasons(site.raw("scada/north/breaker/a@1", b"")) == []
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)


def test_the_rate_limit_drops_measurements_and_never_a_breaker():
    site = Site(max_messages_per_s=10)
    receipts = [site.send("measurement/1/v_kv", value=n) for n in range(12)]
    assert [reasons(receipt) for receipt in receipts] == [[]] * 10 + [["rate_limit"]] * 2
    assert site.value("1/v_kv") is None
    assert site.send("breaker/a@1", state="open").switchings
    assert site.send("scan", breakers={"a@2": "open"}).switchings
    assert site.input_alarms == [("rate_limit", "")]
    site.send("measurement/1/v_kv", at=1, value=230)
    assert site.value("1/v_kv") == 230
    site.wait(70)
    assert site.input_alarms == []


def test_every_field_of_every_message_is_described():
    for model in MESSAGES.values():
        assert all(field["description"] for field in model.model_json_schema()["properties"].values())
