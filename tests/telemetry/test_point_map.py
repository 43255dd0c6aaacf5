import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from tests.telemetry.site import ALL_CLOSED, T0, Site, mapped_site, reasons
from zonewatch.inputs.errors import InputError
from zonewatch.telemetry.receipts import REASONS, PointQuality

MS = int(T0 * 1000)
KEPWARE = """topic,tag,format,element,quantity,coding,unit,source
kep,Ch1.CB1,kepware,a@1,state,single,,
kep,Ch1.P,kepware,a@1,p_mw,,kW,
kep,Ch1.Group,kepware,a@1,active_group,,,
kep,Ch1.Clock,kepware,,heartbeat,,,
"""


@pytest.mark.parametrize(
    ("coding", "raw", "expected"),
    [
        ("single,1,,", "0", ("open", PointQuality.GOOD)),
        ("single,1,,", "1", ("closed", PointQuality.GOOD)),
        ("single,1,,", "FALSE", ("open", PointQuality.GOOD)),
        ("single,-1,,", "1.0", ("open", PointQuality.GOOD)),
        ("single,1,,", "2", None),
        ("double,1,,", "0", ("closed", PointQuality.INTERMEDIATE)),
        ("double,1,,", "1", ("open", PointQuality.GOOD)),
        ("double,1,,", "2\n", ("closed", PointQuality.GOOD)),
        ("double,1,,", "3", ("closed", PointQuality.FAULTY)),
        ("double,-1,,", "2", ("open", PointQuality.GOOD)),
        ("double,1,,", "true", None),
        (",,,", '"Open"', ("open", PointQuality.GOOD)),
        (",,,", "null", ("closed", PointQuality.BAD_QUALITY)),
        (",,,", "1", None),
        (",,AUS,EIN", "aus", ("open", PointQuality.GOOD)),
    ],
)
def test_a_state_means_what_the_map_says_and_nothing_else(tmp_path, coding, raw, expected):
    site = mapped_site(tmp_path, f"topic,element,quantity,coding,sign,open_value,closed_value\ncb,a@1,state,{coding}\n")
    assert reasons(site.raw("cb", raw)) == ([] if expected else ["invalid"])
    assert site.breaker("a@1") == (expected or ("closed", PointQuality.BAD_QUALITY))


@pytest.mark.parametrize(
    ("bits", "quality"),
    [
        (0, PointQuality.GOOD),
        (0x20, PointQuality.GOOD),
        (0x80, PointQuality.BAD_QUALITY),
        (0x40, PointQuality.STALE),
        (0x10, PointQuality.STALE),
    ],
)
def test_iec_104_quality_bits_beside_the_value_or_in_its_octet(tmp_path, bits, quality):
    site = mapped_site(
        tmp_path,
        "topic,element,quantity,coding,quality_bits,quality_path\n"
        "apart,a@1,state,double,iec104,q\noctet,a@2,state,double,iec104,\nmeter,1,v_kv,,iec104,q\n",
    )
    site.raw("apart", {"value": 1, "q": bits})
    site.raw("octet", str(bits | 1))
    site.raw("meter", {"value": 230, "q": bits})
    assert site.breaker("a@1") == site.breaker("a@2") == ("closed" if quality else "open", quality)
    assert site.value("1/v_kv") == (None if quality else 230)


@pytest.mark.parametrize(
    ("bits", "quality", "value", "rejected"),
    [
        ("opc", 192, 5, []),
        ("opc", 216, 5, []),
        ("opc", 64, None, []),
        ("opc", 0, None, []),
        ("iec104", 1, None, []),
        ("", "GOOD", 5, []),
        ("", False, None, []),
        ("", 0, None, ["invalid"]),
    ],
)
def test_a_numeric_quality_needs_its_coding(tmp_path, bits, quality, value, rejected):
    site = mapped_site(tmp_path, f"topic,element,quantity,quality_path,quality_bits\nm,1,v_kv,q,{bits}\n")
    assert reasons(site.raw("m", {"value": 5, "q": quality})) == rejected
    assert site.value("1/v_kv") == value


def test_scale_offset_unit_and_sign(tmp_path):
    site = mapped_site(
        tmp_path,
        "topic;element;quantity;scale;offset;unit;sign\nload;3;p_mw;2,5;-100;kW;-1\ngroup;a@1;active_group;;1;;\n",
    )
    site.raw("load", "16040")
    site.raw("group", "0")
    assert site.value("3/p_mw") == pytest.approx(-40.0)
    assert site.seen.active_group[0] == 1
    for bad in ("1,5", "1_0", "true", b"\xff"):
        assert reasons(site.raw("load", bad))
        assert site.value("3/p_mw") is None
        site.raw("load", "16040")
    site.raw("load", "NaN")
    assert site.value("3/p_mw") is None


def test_several_points_from_one_document(tmp_path):
    site = mapped_site(
        tmp_path,
        "topic,element,quantity,value_path,time_path,quality_path\n"
        "bay,a@1,state,$.cb[0].pos,t,\nbay,a@1,p_mw,/MMXU1.TotW/mag,t,\nbay,a@1,q_mvar,var.v,t,var.ok\n",
    )
    time = "2027-01-15T07:59:58Z"
    receipt = site.raw("bay", {"t": time, "cb": [{"pos": "open"}], "MMXU1.TotW": {"mag": 12}, "var": {"v": 3}})
    assert receipt.switchings == [(0, False, T0 - 2)]
    assert (site.value("a@1/p_mw"), site.value("a@1/q_mvar")) == (12, None)
    assert "no quality at var.ok" in receipt.rejections[0].detail
    assert reasons(site.raw("bay", {"t": time, "cb": [{"pos": "closed"}]})) == []
    assert reasons(site.raw("bay", {"t": time})) == ["invalid"]
    assert reasons(site.raw("bay", {"t": "2027-01-15T08:00:00", "cb": [{"pos": "open"}]})) == ["invalid"]


def test_a_kepware_batch(tmp_path):
    site = mapped_site(tmp_path, KEPWARE)
    values = [
        {"id": "Ch1.CB1", "v": False, "q": True, "t": MS - 900},
        {"id": "Ch9.NotOurs", "v": "whatever"},
        {"id": "Ch1.Group", "v": "second"},
        {"id": "Ch1.P", "v": 41500, "t": MS - 500},
        {"id": "Ch1.CB1", "v": True},
    ]
    receipt = site.raw("kep", {"timestamp": MS, "values": values})
    assert receipt.switchings == [(0, False, T0 - 0.9), (0, True, T0)]
    assert (receipt.points, receipt.spoiled, reasons(receipt)) == (4, 1, ["invalid"])
    assert site.value("a@1/p_mw") == 41.5
    site.raw("kep", {"timestamp": MS, "values": [{"id": "Ch1.P", "v": 0, "q": False}]})
    assert site.value("a@1/p_mw") is None


def test_a_map_in_an_unnamed_code_page_is_told_its_own_option(tmp_path):
    (tmp_path / "points.csv").write_text("topic,quantity\nSüd,heartbeat\n", encoding="cp1252")
    with pytest.raises(InputError, match=r"with telemetry\.point_map_encoding"):
        Site(point_map=tmp_path / "points.csv")


def test_json_scada(tmp_path):
    site = mapped_site(tmp_path, "topic,format,element,quantity,coding\njs,JSON-SCADA,a@1,state,single\n")
    assert site.raw("js", {"value": False, "timestamp": MS - 1000, "good": True}).switchings == [(0, False, T0 - 1)]
    site.raw("js", {"value": True, "timestamp": MS, "good": False})
    assert site.breaker("a@1") == ("open", PointQuality.BAD_QUALITY)


def test_a_batch_of_any_other_shape(tmp_path):
    site = mapped_site(tmp_path, "topic,tag,element,quantity,list_path,tag_path\nrtu,4001,1,v_kv,$,ioa\n")
    site.raw("rtu", [{"ioa": 4001, "value": 231}, {"ioa": 4002, "value": 1}])
    assert site.value("1/v_kv") == 231


def test_no_batch_raises(tmp_path):
    site = mapped_site(tmp_path, KEPWARE)
    junk = st.sampled_from([None, True, -1, 10**400, 1e308, float("nan"), "", "²", "9" * 5000, [], {}, MS])
    tags = st.sampled_from(["Ch1.CB1", "Ch1.P", "Ch1.Group", "Ch1.Clock"])
    entry = st.fixed_dictionaries({"id": tags | junk}, optional={"v": junk, "q": junk, "t": junk})

    @settings(max_examples=150)
    @given(st.lists(entry | junk, max_size=6) | junk, junk)
    def send(values, time):
        receipt = site.raw("kep", json.dumps({"timestamp": time, "values": values}))
        assert set(reasons(receipt)) <= set(REASONS)
        json.dumps([site.intake.health(site.now).data(), site.intake.input_alarms(site.now)], allow_nan=False)

    send()


def test_each_source_has_its_own_heartbeat_and_will(tmp_path):
    site = mapped_site(
        tmp_path,
        "topic,element,quantity,source\n"
        "east/cb,a@1,state,east\neast/tick,,heartbeat,east\nwest/cb,a@2,state,west\nwest/lwt,,online,west\n",
    )
    site.raw("east/cb", "open")
    site.raw("west/cb", "open")
    site.wait(31)
    assert (site.breaker("a@1"), site.breaker("a@2")) == (("open", PointQuality.STALE), ("open", PointQuality.GOOD))
    assert site.input_alarms == [("source_silent", "east")]
    site.raw("east/tick", "17")
    site.raw("west/lwt", "offline", retained=True)
    assert (site.breaker("a@1"), site.breaker("a@2")) == (("open", PointQuality.GOOD), ("open", PointQuality.STALE))
    assert site.input_alarms == [("source_silent", "west")]
    site.raw("west/lwt", "online")
    assert (site.breaker("a@2"), site.input_alarms) == (("open", PointQuality.STALE), [])


def test_native_topics_work_beside_a_map_and_can_be_overridden(tmp_path):
    site = mapped_site(tmp_path, "topic,element,quantity,coding\nscada/north/breaker/a@1,a@1,state,single\n")
    assert len(site.intake.subscriptions) == 6
    site.send("scan", breakers=ALL_CLOSED)
    assert site.raw("scada/north/breaker/a@1", "0").switchings


def test_the_rate_limit_spares_mapped_breakers(tmp_path):
    site = mapped_site(tmp_path, "topic,element,quantity\nv,1,v_kv\ncb,a@1,state\n", max_messages_per_s=1)
    assert [reasons(site.raw(*message)) for message in (("v", "1"), ("v", "2"), ("cb", "open"))] == [
        [],
        ["rate_limit"],
        [],
    ]


def matches_without_parent(name, topic):
    """As on a broker where a/# does not match a."""
    return topic_matches_sub(name, topic) and topic.count("/") >= name.count("/")


@pytest.mark.parametrize("matches", [topic_matches_sub, matches_without_parent])
def test_sparkplug_nodes_and_devices_are_heard_once_on_any_broker(tmp_path, matches):
    site = mapped_site(tmp_path, "topic,tag,quantity\nspBv1.0/g/n,tick,heartbeat\n")
    for topic in ("spBv1.0/g/NBIRTH/n", "spBv1.0/g/DDATA/n/bay"):
        assert sum(matches(name, topic) for name, _ in site.intake.subscriptions) == 1


@pytest.mark.parametrize("matches", [topic_matches_sub, matches_without_parent])
def test_many_topics_are_subscribed_to_as_trees_that_leave_ours_alone(tmp_path, matches):
    topics = [f"scada/plant{n % 3}/{n}/tick" for n in range(600)] + ["scada/plant0", "scada/plant0/x", "other"]
    site = mapped_site(tmp_path, "topic,quantity\n" + "".join(f"{topic},heartbeat\n" for topic in topics))
    filters = [name for name, _ in site.intake.subscriptions]
    trees = ["scada/plant0/+", "scada/plant0/+/+", "scada/plant1/#", "scada/plant2/#"]
    assert filters[6:] == ["other", "scada/plant0", *trees]
    for topic in (*topics, "scada/north/scan"):
        assert sum(matches(name, topic) for name in filters) == 1
    assert reasons(site.raw("scada/plant0/weather", "rain")) == []
    assert reasons(site.raw("scada/plant1/weather", "rain")) == []
    assert reasons(site.raw("elsewhere", "1")) == ["unknown_topic"]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("", "t,a@9,state", "column element: the grid has no breaker 'a@9'. Did you mean"),
        ("", "t,1,i_ka", "no measuring point '1/i_ka'"),
        ("", "t,,state", "needs an element"),
        ("", "t,1,heartbeat", "belongs to a source"),
        ("", '"spBv1.0/g/a\nb",a@1,state', "line break"),
        ("", "t/#,a@1,state", "wildcards"),
        ("", "t,a@1,state\nu,a@1,state", "row 3, column element: a@1/state is mapped twice"),
        (",unit", "t,1,v_kv,kW", "kW is no unit of v_kv"),
        (",sign", "t,1,v_kv,2", "1 or -1"),
        (",scale", "t,1,v_kv,0", "scale of 0"),
        (",scale", "t,a@1,state,-1", "not scaled"),
        (",tag", "t,1,v_kv,V1", "a tag needs the format"),
        (",format", "t,1,v_kv,kepware", "needs the tag"),
        (",format", "t,1,v_kv,json\nt,2,v_kv,bare", "must agree"),
        (",value_path", "t,1,v_kv,a[*].v", "a path is written"),
        (",list_path", "t,1,v_kv,all", "needs a tag_path"),
        (",quality_bits", "t,1,v_kv,opc", "needs a quality_path"),
        (",open_value", "t,a@1,state,0", "go together"),
        (",tag", "spBv1.0/group,1,v_kv,V", "a Sparkplug topic is"),
        (",scael", "t,1,v_kv,10", "scale"),
    ],
)
def test_a_map_that_could_be_misread_is_refused(tmp_path, columns, cells, message):
    with pytest.raises(InputError, match=f"points.csv.*{message}"):
        mapped_site(tmp_path, f"topic,element,quantity{columns}\n{cells}\n")
