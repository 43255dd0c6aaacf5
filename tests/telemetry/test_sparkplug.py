import gzip
import json
import zlib

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from tests.support.places import public_file
from tests.telemetry.site import T0, mapped_site, reasons
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.receipts import REASONS, PointQuality
from zonewatch.telemetry.sparkplug.payload import Payload, decode, value_of
from zonewatch.telemetry.sparkplug.state import host_state

MAP = """topic,tag,element,quantity,coding
spBv1.0/g/n,CB,a@1,state,single
spBv1.0/g/n,P,a@1,p_mw,
spBv1.0/g/DDATA/n/bay,CB,a@2,state,single
"""
OPEN, CLOSED, STALE = ("open", PointQuality.GOOD), ("closed", PointQuality.GOOD), ("closed", PointQuality.STALE)
TRIP, CLOSE, POWER = {"alias": 1, "boolean_value": False}, {"alias": 1, "boolean_value": True}, {"alias": 2}


def bd_seq(number):
    return {"name": "bdSeq", "datatype": 8, "long_value": number}


def send(site, kind, seq, *metrics, device="", at=None, **more):
    """Payloads carry no time unless asked to, so that only the sequence numbers can order them."""
    payload = Payload(seq=seq, metrics=metrics, **more).SerializeToString()
    return site.raw(f"spBv1.0/g/{kind}/n" + (device and f"/{device}"), payload, at)


def birth(site, seq=0, session=7, **more):
    metrics = {"name": "CB", "datatype": 11, **CLOSE}, {"name": "P", "datatype": 2, "int_value": 10, **POWER}
    return send(site, "NBIRTH", seq, bd_seq(session), *metrics, **more)


def device_birth(site, seq, alias=3):
    return send(
        site, "DBIRTH", seq, {"name": "CB", "alias": alias, "datatype": 11, "boolean_value": True}, device="bay"
    )


@pytest.fixture
def site(tmp_path):
    born = mapped_site(tmp_path, MAP)
    birth(born)
    return born


def test_the_wire_format_against_bytes_worked_out_by_hand():
    quality = b"\x0a\x07Quality" + b"\x12\x05\x08\x03\x18\xf4\x03"
    metric = b"\x0a\x01P\x10\x02\x18\x05\x20\x09\x28\x01\x38\x01\x4a\x10" + quality + b"\x65\x00\x00\xc0\x3f"
    properties = {"keys": ["Quality"], "values": [{"type": 3, "int_value": 500}]}
    flags = {"is_historical": True, "is_null": True, "properties": properties}
    expected = {"name": "P", "alias": 2, "timestamp": 5, "datatype": 9, "float_value": 1.5, **flags}
    assert decode(b"\x08\x06\x12" + bytes([len(metric)]) + metric + b"\x18\x04") == Payload(
        timestamp=6, metrics=[expected], seq=4
    )


@pytest.mark.parametrize("kind", ["NBIRTH", "NDATA", "NDEATH"])
def test_another_projects_payloads_decode_as_it_says(kind):
    decoded = decode(public_file(f"sparkplug/umh_{kind}_V1.bin").read_bytes())
    expected = Payload(**json.loads(public_file(f"sparkplug/umh_{kind}_V1.json").read_text()))
    assert MessageToDict(decoded) == MessageToDict(expected)


def test_another_projects_session_outlives_the_death_of_an_older_one(tmp_path):
    site = mapped_site(tmp_path, "topic,tag,element,quantity\nspBv1.0/g/n,Temperature,1,v_kv\n")
    values = []
    for kind in ("NBIRTH", "NDATA", "NDEATH"):
        site.raw(f"spBv1.0/g/{kind}/n", public_file(f"sparkplug/umh_{kind}_V1.bin").read_bytes())
        values.append(site.value("1/v_kv"))
    assert values == [21.5, 22.5, 22.5]


def from_specification(kind):
    picture = json.loads(public_file(f"sparkplug/spec_{kind}.json").read_text())
    types = {"Int64": (4, "long"), "UInt64": (8, "long"), "Float": (9, "float")}
    types |= {"Boolean": (11, "boolean"), "String": (12, "string")}
    for metric in picture["metrics"]:
        metric["datatype"], field = types[metric.pop("dataType")]
        metric[f"{field}_value"] = metric.pop("value")
    return Payload(**picture)


def test_the_specifications_examples(tmp_path):
    topic = "spBv1.0/Sparkplug B Devices/{}/Raspberry Pi"
    site = mapped_site(tmp_path, f"topic,tag,element,quantity\n{topic.format('NDATA')},Supply Voltage,1,v_kv\n")
    (request,) = site.intake.connected(1486144502.122)
    assert (request.topic, decode(request.payload)) == (topic.format("NCMD"), from_specification("NCMD"))
    values = []
    # The example NDATA has seq 2 after a birth with 0, so it is taken when the wait for 1 is over.
    for at, kind in enumerate(("NBIRTH", "NDATA", "NDEATH"), start=1):
        site.raw(topic.format(kind), from_specification(kind).SerializeToString())
        site.wait(3 * at)
        values.append(site.value("1/v_kv"))
    assert values == [pytest.approx(12.1), pytest.approx(12.3), None]


def test_connecting_asks_for_a_rebirth_that_is_neither_retained_nor_acknowledged(tmp_path):
    site = mapped_site(tmp_path, MAP)
    (request,) = site.intake.connected(T0)
    assert (request.topic, request.qos, request.retain) == ("spBv1.0/g/NCMD/n", 0, False)
    for topic in ("spBv1.0/g/NDEATH/n", "spBv1.0/g/DDATA/n/any"):
        assert any(topic_matches_sub(name, topic) for name, _ in site.intake.subscriptions)
    assert reasons(site.raw(request.topic, request.payload)) == []
    site.wait(15)
    assert site.input_alarms == [("source_silent", "g/n")]
    birth(site)
    site.wait(30)
    assert ("source_silent", "g/n/bay") in site.input_alarms


def test_data_without_a_birth_asks_for_one_but_not_at_every_message(tmp_path):
    site = mapped_site(tmp_path, MAP)
    receipts = [send(site, "NDATA", n, TRIP, at=n) for n in range(12)]
    assert all(reasons(receipt) == ["no_birth"] for receipt in receipts)
    assert [n for n, receipt in enumerate(receipts) if receipt.requests] == [0, 10]
    assert site.breaker("a@1") == ("closed", PointQuality.UNHEARD)


def test_rebirth_requests_can_be_turned_off(tmp_path):
    site = mapped_site(tmp_path, MAP, sparkplug_rebirth=False)
    requests = site.intake.connected(T0) + send(site, "NDATA", 1, TRIP).requests
    birth(site)
    requests += send(site, "NDATA", 5, TRIP).requests + site.wait(60).requests
    assert (requests, site.breaker("a@1")) == ([], OPEN)


def test_seq_starts_anywhere_wraps_and_counts_unmapped_devices(site):
    birth(site, seq=254)
    assert send(site, "DDATA", 255, {"alias": 99}, device="other").rejections == []
    for n in range(600):
        assert send(site, "NDATA", n % 256, POWER | {"int_value": n % 256}).points == 1
    assert not site.wait(9).requests


@given(st.permutations(range(1, 6)))
def test_messages_that_swap_places_are_put_back_in_order(tmp_path_factory, order):
    site = mapped_site(tmp_path_factory.mktemp("map"), MAP)
    birth(site)
    receipts = [send(site, "NDATA", n, TRIP if n % 2 else CLOSE) for n in order]
    assert [switching.closed for receipt in receipts for switching in receipt.switchings] == [0, 1, 0, 1, 0]
    assert not site.wait(60).requests


def test_a_gap_is_waited_for_and_then_everything_before_it_is_stale(site):
    assert not send(site, "NDATA", 2, POWER | {"int_value": 30}, at=1).requests
    assert not site.wait(2.9).requests
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (CLOSED, 10)
    assert site.wait(3).requests
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (STALE, 30)
    assert reasons(send(site, "NDATA", 1, POWER | {"int_value": 20})) == ["late"]
    assert send(site, "NDATA", 3, POWER | {"int_value": 40}, at=14).requests
    birth(site)
    assert site.breaker("a@1") == CLOSED
    assert not site.wait(99).requests


def test_a_busy_node_is_not_held_behind_a_gap(site):
    assert sum(send(site, "NDATA", n, POWER | {"int_value": n}).points for n in range(2, 100)) == 98


def test_a_duplicate_is_no_gap(site):
    send(site, "NDATA", 1, TRIP)
    send(site, "NDATA", 2, CLOSE)
    assert reasons(send(site, "NDATA", 1, TRIP)) == ["late"]
    assert (site.wait(60).requests, site.breaker("a@1")) == ([], CLOSED)


def test_only_the_death_of_this_session_counts(site):
    device_birth(site, 1)
    assert reasons(send(site, "NDEATH", None, bd_seq(6))) == []
    send(site, "NDATA", 2, POWER | {"int_value": 5})
    site.wait(9)
    assert site.breaker("a@1") == CLOSED
    send(site, "NDEATH", None, bd_seq(7))
    assert (site.breaker("a@1"), site.breaker("a@2"), site.value("a@1/p_mw")) == (STALE, STALE, None)
    assert site.input_alarms == [("source_silent", "g/n")]
    birth(site, session=8)
    assert (site.breaker("a@1"), site.breaker("a@2"), site.input_alarms) == (CLOSED, STALE, [])


@pytest.mark.parametrize(
    "death",
    [Payload(metrics=[bd_seq(number)]).SerializeToString() for number in (6, 8)] + [b"", b"offline"],
)
def test_a_doubtful_death_counts_unless_the_node_answers(site, death):
    assert site.raw("spBv1.0/g/NDEATH/n", death).requests
    site.wait(1.9)
    assert site.breaker("a@1") == CLOSED
    site.wait(2)
    assert (site.breaker("a@1"), site.input_alarms) == (STALE, [("source_silent", "g/n")])
    send(site, "NDATA", 1, TRIP)
    assert (site.breaker("a@1"), site.input_alarms) == (OPEN, [])


@pytest.mark.parametrize(
    ("born", "dead", "expected"),
    [
        ([bd_seq(7) | {"alias": 9}], [{"alias": 9, "long_value": 7}], STALE),
        ([bd_seq(7) | {"alias": 9}], [{"alias": 9, "long_value": 3}], CLOSED),
        ([bd_seq(7)], [], STALE),
        ([], [], STALE),
        ([], [bd_seq(0)], STALE),
    ],
)
def test_a_death_with_its_bd_seq_by_alias_or_with_none(site, born, dead, expected):
    send(site, "NBIRTH", 0, *born, {"name": "CB", **CLOSE})
    assert reasons(send(site, "NDEATH", None, *dead, timestamp=1)) == []
    assert site.breaker("a@1") == expected


def test_a_device_s_death_needs_no_seq(site):
    device_birth(site, 1)
    send(site, "DDEATH", None, device="bay")
    assert (site.breaker("a@1"), site.breaker("a@2")) == (CLOSED, STALE)


def test_a_device_may_reuse_its_node_s_alias(site):
    assert reasons(device_birth(site, 1, alias=1)) == []
    send(site, "DDATA", 2, TRIP, device="bay")
    assert (site.breaker("a@1"), site.breaker("a@2")) == (CLOSED, OPEN)


def test_a_bad_value_spoils_one_metric(site):
    send(site, "NDATA", 1, {"alias": 1, "float_value": float("nan")}, POWER | {"int_value": 7})
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (("closed", PointQuality.BAD_QUALITY), 7)
    send(site, "NDATA", 2, TRIP, POWER | {"string_value": "n/a"})
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (OPEN, None)


def test_a_tag_that_the_birth_lacks_is_an_alarm_until_a_birth_has_it(site):
    send(site, "NBIRTH", 0, {"name": "P", "int_value": 1})
    (alarm,) = site.intake.input_alarms(site.now)
    assert (alarm.kind, alarm.element, "(CB)" in alarm.text) == ("points_missing", "g/n", True)
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (("closed", PointQuality.BAD_QUALITY), 1)
    birth(site)
    assert (site.breaker("a@1"), site.input_alarms) == (CLOSED, [])


def test_a_node_whose_births_cannot_be_read_is_rejected(tmp_path):
    site = mapped_site(tmp_path, MAP)
    for _ in range(3):
        site.raw("spBv1.0/g/NBIRTH/n", b'{"seq": 0}')
    assert (site.breaker("a@1")[1], site.input_alarms) == (PointQuality.BAD_QUALITY, [("source_rejected", "g/n")])
    birth(site)
    assert (site.breaker("a@1"), site.input_alarms) == (CLOSED, [])


def template(*members, **fields):
    return {"datatype": 19, "template_value": {"metrics": members}, **fields}


def test_members_of_templates(tmp_path):
    rows = "spBv1.0/g/n,Bay/XCBR/Pos,a@1,state,single\nspBv1.0/g/n,Bay/P,a@1,p_mw,\n"
    site = mapped_site(tmp_path, "topic,tag,element,quantity,coding\n" + rows)
    power = {"name": "P", "datatype": 2, "int_value": 0xFFD8}
    bay = template(template({"name": "Pos", **CLOSE}, name="XCBR"), power, name="Bay", alias=1)
    definition = {"name": "Bay", "template_value": {"is_definition": True, "metrics": [power | {"int_value": 0}]}}
    assert reasons(send(site, "NBIRTH", 0, bay, definition)) == []
    assert (site.breaker("a@1"), site.value("a@1/p_mw"), site.input_alarms) == (CLOSED, -40, [])
    receipt = send(site, "NDATA", 1, template(template(TRIP, name="XCBR"), alias=1, timestamp=int(T0 - 1) * 1000))
    assert (receipt.switchings, site.value("a@1/p_mw")) == ([(0, False, T0 - 1)], -40)
    assert send(site, "NDATA", 2, template(power, alias=1, is_historical=True)).points == 0
    send(site, "NDATA", 3, template(power, alias=1, **with_property("Quality", int_value=500)))
    assert (site.breaker("a@1"), site.value("a@1/p_mw")) == (("open", PointQuality.STALE), None)
    send(site, "NDATA", 4, {"alias": 1, "is_null": True})
    assert site.breaker("a@1") == ("open", PointQuality.BAD_QUALITY)


def test_the_fields_of_templates_and_compression_against_bytes_worked_out_by_hand():
    payload = decode(b"\x12\x0a\x92\x01\x07\x12\x03\x0a\x01P\x28\x01" + b"\x22\x01u\x2a\x01b")
    instance = {"template_value": {"metrics": [{"name": "P"}], "is_definition": True}}
    assert payload == Payload(metrics=[instance], uuid="u", body=b"b")


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress, lambda data: zlib.compress(data, wbits=-15)])
def test_compressed_payloads_are_read_up_to_the_size_limit(tmp_path, compress):
    site = mapped_site(tmp_path, MAP, max_payload_bytes=1000)
    birth(site)

    def send_compressed(seq, *metrics, end=None):
        body = compress(Payload(metrics=metrics).SerializeToString())[:end]
        return reasons(send(site, "NDATA", seq, uuid="SPBV1.0_COMPRESSED", body=body))

    assert (send_compressed(1, TRIP), site.breaker("a@1")) == ([], OPEN)
    assert send_compressed(2, *[CLOSE] * 1000) == ["too_large"]
    assert send_compressed(2, CLOSE, end=-2) == ["malformed"]
    assert site.breaker("a@1") == OPEN


def test_a_device_dies_alone(site):
    device_birth(site, 1)
    send(site, "DDEATH", 2, device="bay")
    assert (site.breaker("a@1"), site.breaker("a@2")) == (CLOSED, STALE)
    assert site.input_alarms == [("source_silent", "g/n/bay")]
    assert reasons(send(site, "DDATA", 3, {"alias": 3, "boolean_value": False}, device="bay")) == ["no_birth"]


def test_losing_the_broker_ends_the_session(site):
    site.intake.disconnected(T0)
    assert site.breaker("a@1") == STALE
    assert site.intake.connected(T0)
    assert reasons(send(site, "NDATA", 1, TRIP)) == ["no_birth"]


def test_aliases_are_unique_per_birth_and_last_one_session(site):
    twice = {"name": "CB", "alias": 2}, {"name": "P", "alias": 2}
    assert reasons(send(site, "DBIRTH", 1, *twice, device="bay")) == ["invalid"]
    device_birth(site, 2)
    assert reasons(send(site, "DDATA", 3, TRIP, device="bay")) == ["no_birth"]
    send(site, "NBIRTH", 0, bd_seq(8), {"name": "CB", "alias": 2, "datatype": 11, "boolean_value": True})
    assert reasons(send(site, "NDATA", 1, TRIP)) == ["no_birth"]
    assert send(site, "NDATA", 2, {"alias": 2, "boolean_value": False}).switchings == [(0, False, T0)]


def test_a_birth_is_current_even_from_a_clock_that_was_reset(site):
    send(site, "NDATA", 1, TRIP, timestamp=int(T0 * 1000))
    birth(site, timestamp=1000)
    assert site.breaker("a@1") == CLOSED


def test_historical_values_are_not_current(site):
    assert send(site, "NDATA", 1, TRIP | {"is_historical": True}).points == 0
    assert site.breaker("a@1") == CLOSED


def with_property(key, **value):
    return {"properties": {"keys": ["engUnit", key], "values": [{"string_value": "-"}, value]}}


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        (with_property("Quality", int_value=192), OPEN),
        (with_property("Quality", int_value=0), ("closed", PointQuality.BAD_QUALITY)),
        (with_property("Quality", int_value=500), STALE),
        (with_property("good", boolean_value=True), OPEN),
        (with_property("good", boolean_value=False), ("closed", PointQuality.BAD_QUALITY)),
        ({"is_null": True}, ("closed", PointQuality.BAD_QUALITY)),
    ],
)
def test_quality(site, marks, expected):
    send(site, "NDATA", 1, TRIP | marks)
    assert site.breaker("a@1") == expected


@pytest.mark.parametrize(
    ("datatype", "field", "wire", "value"),
    [
        (1, "int", 0xE9, -23),
        (1, "int", 0xFFFFFFE9, -23),
        (2, "int", 0x8AD0, -30000),
        (2, "int", 0xFFFF8AD0, -30000),
        (3, "int", 2**32 - 1, -1),
        (3, "long", 2**64 - 1, -1),
        (4, "long", 2**64 - 5, -5),
        (5, "int", 250, 250),
        (7, "int", 3293969225, 3293969225),
        (7, "long", 3293969225, 3293969225),
    ],
)
def test_integers_however_they_are_packed(datatype, field, wire, value):
    assert value_of(Payload(metrics=[{f"{field}_value": wire}]).metrics[0], datatype) == value


def test_data_is_signed_by_the_datatype_of_its_birth(site):
    send(site, "NDATA", 1, POWER | {"int_value": 0xFFD8})
    assert site.value("a@1/p_mw") == -40


@pytest.mark.parametrize("kind", ["NBIRTH", "NDATA"])
@pytest.mark.parametrize(("payload", "reason"), [(b"", "invalid"), (b'{"seq": 1}', "malformed")])
def test_empty_or_foreign_bytes_change_nothing(site, kind, payload, reason):
    revision = site.intake.revision
    assert reasons(site.raw(f"spBv1.0/g/{kind}/n", payload)) == [reason]
    assert (site.intake.revision, send(site, "NDATA", 1, TRIP).points) == (revision, 1)


def test_a_retained_birth_is_not_believed(tmp_path):
    site = mapped_site(tmp_path, MAP)
    payload = Payload(seq=0, metrics=[{"name": "CB", "boolean_value": False}]).SerializeToString()
    assert site.raw("spBv1.0/g/NBIRTH/n", payload, retained=True).points == 0


def test_no_damaged_payload_raises(site):
    metrics = [
        bd_seq(1),
        {"name": "CB", **TRIP, **with_property("Quality", int_value=192)},
        {"name": "P", "int_value": 1},
    ]
    whole = Payload(timestamp=int(T0 * 1000), seq=0, metrics=metrics).SerializeToString()
    for place in range(len(whole)):
        for byte in (b"\x00", b"\x01", b"\xff"):
            for topic in ("NBIRTH/n", "DBIRTH/n/bay", "NDATA/n", "NDEATH/n", "NDATA", "NDATA/n/x/y"):
                receipt = site.raw(f"spBv1.0/g/{topic}", whole[:place] + byte + whole[place + 1 :])
                assert set(reasons(receipt)) <= set(REASONS)


def test_state_carries_the_wills_time_and_answers_a_late_will():
    assert host_state(TelemetryOptions(), T0) is None
    state = host_state(TelemetryOptions(sparkplug_host_id="zonewatch-a"), T0)
    assert state.topic == "spBv1.0/STATE/zonewatch-a"
    assert json.loads(state.birth) == {"online": True, "timestamp": T0 * 1000}
    assert json.loads(state.death) == {"online": False, "timestamp": T0 * 1000}
    assert state.contradicted_by(state.death) and not state.contradicted_by(state.birth)
