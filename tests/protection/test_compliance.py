"""PRC-023, PRC-026 and PRC-027, against worked values and against dense, obvious calculations."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.relay_grids import drawn, random_grid, settings_of
from tests.support.tables import write_tables
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.network import Loads
from zonewatch.grid.readers.relay_rows import with_groups_of_zones
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups, Relays
from zonewatch.protection.compliance.equivalents import line_equivalents
from zonewatch.protection.compliance.fault_levels import fault_level_changes
from zonewatch.protection.compliance.study import compliance_records
from zonewatch.protection.compliance.swings import SwingRegions, room_to_grow
from zonewatch.protection.distance.elements import MHO, POLYGON, QUADRILATERAL, Elements

KV = 230.0
OHM = KV**2 / 100
ZS, ZL, ZR = 2 + 10j, 4 + 20j, 4 + 20j


def branch(ohm, **columns):
    return {"r_pu": ohm.real / OHM, "x_pu": ohm.imag / OHM, **columns}


def source(ohm):
    return {"r1_pu": ohm.real / OHM, "x1_pu": ohm.imag / OHM}


def two_sources(line=ZL, near=ZS, far=ZR, **columns):
    """Ga - a --ab-- b - Gb"""
    return drawn({"ab": branch(line, **columns)}, {"a": source(near), "b": source(far)}, KV)


def mho(reach_ohm, zone=1, **columns):
    return {"shape": "mho", "reach_ohm": reach_ohm, "zone": zone, **columns}


def judged(grid, *zones, group=None, scheme=None, opened=()):
    """The record of the first relay, which holds these zones."""
    grid = replace(
        grid,
        relay_zones=RelayZones.from_rows([{"relay": 0, "group": 1, **zone} for zone in zones]),
        groups=Groups.from_rows([{"relay": 0, "group": 1, **(group or {})}]),
        relay_schemes=RelaySchemes.from_rows([{"id": "channel", "line": 0, **scheme}] if scheme else []),
    )
    return compliance_records(settings_of(grid, opened))[0]


def criteria(record):
    return {each["criterion"]: each for each in record["prc_023"]["criteria"]}


def passed(record):
    return record["prc_023"]["verdict"], [number for number, each in criteria(record).items() if each["passed"]]


def through(load_ohm):
    """The reach of a mho at 90 degrees that passes through a load at 30."""
    return load_ohm / np.cos(np.radians(60))


def load_point(mva):
    return 0.85 * KV**2 / mva


def test_the_worked_load_point_of_criterion_3():
    found = criteria(judged(two_sources(50j), mho(60.0)))[3]
    assert found["required_a"] == pytest.approx(3054, abs=0.5) and found["load_ohm"] == pytest.approx(36.96, abs=0.005)
    assert found["margin_pct"] == pytest.approx(100 * (36.96 / 30 - 1), abs=0.02)
    assert (found["zone"], found["load"]) == (1, "export")


@pytest.mark.parametrize(
    ("grid", "criterion", "load_ohm"),
    [
        (two_sources(rating_mva=400.0), 1, load_point(600)),
        (two_sources(rating_mva=400.0, emergency_rating_mva=450.0), 2, load_point(1.15 * 450)),
        (two_sources(50j, rating_mva=2000.0, near=1j, far=1j), 3, 0.85 * 50 / 1.15),
        (two_sources(20j, near=280j, rating_mva=400.0), 5, 0.85 * 300 / 1.7),
    ],
)
def test_each_criterion_alone_is_enough_up_to_its_load_point(grid, criterion, load_ohm):
    short, long = (judged(grid, mho(share * through(load_ohm), angle_deg=90.0)) for share in (0.999, 1.001))
    assert passed(short) == ("pass", [criterion]) and passed(long) == ("fail", [])
    assert criteria(short)[criterion]["margin_pct"] == pytest.approx(0.1, abs=1e-3)


def test_criterion_5_needs_a_weak_source_and_does_not_excuse_an_import():
    fault_mva = KV**2 / 300
    assert 5 in criteria(judged(two_sources(20j, near=280j, rating_mva=1.01 * fault_mva), mho(10.0)))
    assert 5 not in criteria(judged(two_sources(20j, near=280j, rating_mva=0.99 * fault_mva), mho(10.0)))
    no_source = drawn({"ab": branch(20j, rating_mva=400.0)}, {"b": source(ZR)}, KV)
    assert passed(judged(no_source, mho(900.0))) == ("fail", [])
    reverse = mho(0.999 * through(150), angle_deg=90.0, direction="reverse")
    assert passed(judged(two_sources(20j, near=280j, rating_mva=400.0), reverse)) == ("fail", [])
    weaker_far_end = criteria(judged(two_sources(20j, near=280j, far=580j, rating_mva=400.0), reverse))[5]
    assert (weaker_far_end["load"], weaker_far_end["load_ohm"]) == ("import", pytest.approx(150))


def test_without_a_rating_only_criterion_3_can_pass_and_nothing_fails():
    assert passed(judged(two_sources(50j), mho(73.0))) == ("pass", [3])
    found = judged(two_sources(50j), mho(75.0))
    assert passed(found) == ("unknown", []) and found["prc_023"]["reason"] == "the line has no rating"


LONG = {"zone": 3, "t_s": 1.0, "reach_ohm": 400.0}
BLINDER = {"load_ohm": 70.0, "load_lag_deg": 35.0}


@pytest.mark.parametrize(
    ("zone", "others", "verdict"),
    [
        (LONG, {}, "fail"),
        (LONG | {"loop": "earth"}, {}, "pass"),
        (LONG | {"r_ohm": 100.0}, {}, "pass"),
        (LONG, {"group": BLINDER}, "pass"),
        (LONG, {"group": BLINDER | {"load_lag_deg": 29.0}}, "fail"),
        (LONG | {"direction": "reverse"}, {"group": BLINDER}, "fail"),
        (LONG | {"direction": "reverse"}, {"group": BLINDER | {"reverse_load_ohm": 70.0}}, "pass"),
        (LONG | {"trips": False}, {}, "pass"),
        (LONG | {"trips": False}, {"scheme": {"kind": "pott", "forward_zone": 3}}, "fail"),
        (LONG | {"trips": False, "direction": "reverse"}, {"scheme": {"kind": "pott", "forward_zone": 3}}, "pass"),
    ],
)
def test_which_zones_count_for_load(zone, others, verdict):
    found = judged(two_sources(rating_mva=400.0), mho(15.0), mho(**zone), **others)
    assert found["prc_023"]["verdict"] == verdict


def test_the_worked_swing_region():
    region = SwingRegions(np.array([ZS]), np.array([ZS + ZL + ZR]))
    lens = 17.434 + 12.113j
    assert region.impedance_at(np.exp([2j * np.pi / 3]))[0, 0] == pytest.approx(lens, abs=1e-3)
    assert region.extent_ohm(np.array([[lens / abs(lens)]]))[0, 0] == pytest.approx(abs(lens), abs=1e-3)
    assert region.circles()[1][0, :2] == pytest.approx(69.987, abs=5e-4)
    assert [judged(two_sources(), mho(ohm))["prc_026"]["verdict"] for ohm in (29.41, 29.43)] == ["pass", "fail"]
    assert 10 + judged(two_sources(), mho(10.0))["prc_026"]["margin_pct"] / 10 == pytest.approx(29.42, abs=0.005)


@pytest.mark.parametrize("seed", range(24))
def test_the_room_of_any_shape_is_that_to_the_nearest_stable_swing(seed):
    random = np.random.default_rng(seed)
    zs, zl, zr = np.exp(random.uniform(0, 5, 3) + 1j * np.radians(random.uniform(60, 90, 3)))
    shape, size = (QUADRILATERAL, MHO, POLYGON)[seed % 3], abs(zl) * random.uniform(0.5, 3)
    element = Elements.of(
        owner=np.array([0]),
        zone=1,
        earth=False,
        shape=shape,
        reverse=seed % 4 == 0,
        t_s=0.0,
        line_ohm=zl,
        k0=0j,
        reach_ohm=size * zl / abs(zl),
        offset_ohm=0.2 * size * (seed % 2),
        side_ohm=np.inf if shape != QUADRILATERAL and seed % 5 else 0.4 * size,
        corners=size * np.array([[-0.1j, 0.9 - 0.2j, 1.1 + 0.8j, -0.4 + 1j, -0.1]]),
        load_ohm=np.full((1, 2), 0.3 * size if seed > 11 else np.inf),
        load_lag=np.full((1, 2), 0.7),
        load_lead=np.full((1, 2), 0.4),
    )
    room = room_to_grow(SwingRegions(np.array([zs]), np.array([zs + zl + zr])), element, np.array([0]))[0]

    along = np.linspace(-1, 1, 6000)
    arcs = [ratio * np.exp(2j * np.pi / 3 * along) for ratio in (0.7, 1 / 0.7)]
    k = np.concatenate([*arcs, *(0.7**along * np.exp(way * 2j * np.pi / 3) for way in (1, -1))])
    current = (k - 1) / (zs + zl + zr)
    seen = (k - current * zs) / current
    assert not element.holds(np.array(0), seen / (room * 0.9999)).any()
    assert element.holds(np.array(0), seen / (room * 1.01)).any()


@pytest.mark.parametrize(
    ("zone", "others", "verdict"),
    [
        ({"t_s": 0.3}, {}, "pass"),
        ({"t_s": 0.29}, {}, "fail"),
        ({"t_s": 0.29, "loop": "earth"}, {}, "pass"),
        ({"t_s": 0.1, "direction": "reverse"}, {}, "fail"),
        ({"t_s": 0.4}, {"scheme": {"kind": "pott"}}, "fail"),
        ({"t_s": 0.4}, {"scheme": {"kind": "blocking", "in_service": False}}, "fail"),
        ({"t_s": 0.4}, {"scheme": {"kind": "pott"}, "group": {"teleprotection": "send_only"}}, "pass"),
        ({"t_s": 0.4}, {"scheme": {"kind": "differential"}}, "pass"),
    ],
)
def test_which_zones_count_for_swings(zone, others, verdict):
    found = judged(two_sources(), mho(16.0), mho(200.0, 2, **zone), **others)["prc_026"]
    assert (found["verdict"], found["zone"]) == (verdict, 2 if verdict == "fail" else 1)
    assert found["by_teleprotection"] == (verdict == "fail" and "scheme" in others)


def test_15_cycles_are_shorter_at_60_hz():
    found = judged(replace(two_sources(), frequency_hz=60.0), mho(40.0, 2, t_s=0.25))["prc_026"]
    assert (found["verdict"], found["reason"]) == ("not_applicable", "no phase zone is faster than 15 cycles")


def test_a_parallel_line_is_removed():
    grid = drawn({"ab": branch(ZL), "ab2": branch(ZL / 3)}, {"a": source(ZS), "b": source(ZR)}, KV)
    found = judged(grid, mho(29.42))["prc_026"]
    assert (found["zs_ohm"], found["zr_ohm"]) == pytest.approx((ZS, ZR)) and found["margin_pct"] == pytest.approx(
        0, abs=0.02
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_equivalent_is_what_remains_when_all_other_buses_are_eliminated(seed):
    found = settings_of(random_grid(seed))
    topology, layout = found.network.topology, found.layout
    lines, full = line_equivalents(layout, found.network), found.network.z1.stamps.matrix().toarray() / 100
    fault_a, rows = lines.line_end_fault_a(), np.flatnonzero(lines.lacks == "")
    assert len(rows) > 20
    for row in rows:
        ends = topology.bus_of[[layout.bus[row], layout.far_bus[row]]]
        rest, line = np.setdiff1d(np.arange(len(full)), ends), layout.line_ohm[row]
        y = full[np.ix_(ends, ends)]
        y = y - full[np.ix_(ends, rest)] @ np.linalg.solve(full[np.ix_(rest, rest)], full[np.ix_(rest, ends)])
        assert [lines.near_siemens[row], lines.far_siemens[row]] == pytest.approx(y.sum(axis=1), abs=1e-9)
        if lines.near_siemens[row] != 0:
            z = np.linalg.inv(y)
            without_line = y - np.array([[1, -1], [-1, 1]]) / line + 1e-12 * np.eye(2)
            currents = [1 / (np.linalg.inv(without_line)[0, 0] + line), (1 - z[0, 1] / z[1, 1]) / line]
            assert fault_a[row, 0] == pytest.approx(1e5 / np.sqrt(3) * np.abs(currents).max())


def test_radial_lines_are_not_applicable_and_others_without_an_equivalent_are_unknown():
    ring = drawn({"ab": 0.1, "bc": 0.1, "ca": 0.1}, {"a": 0.1})
    judged_ids = [it["id"] for it in compliance_records(settings_of(ring)) if "radial" not in it["prc_026"]["reason"]]
    assert judged_ids == ["bc@b", "bc@c"]
    found = judged(two_sources(), mho(10.0), opened=["ab@b"])["prc_026"]
    assert (found["verdict"], found["reason"]) == ("unknown", "the line is out of service")
    capacitor = drawn({"ab": 0.1, "bc": -0.05}, {"a": 0.1, "c": 0.01})
    assert judged(capacitor, mho(1.0))["prc_026"]["verdict"] == "unknown"


SECTIONS = {
    "at": branch(0.3 * ZL, device_at_to="none", rating_mva=500.0),
    "tb": branch(0.7 * ZL, device_at_from="none", rating_mva=400.0),
}
SOURCES = {"a": source(ZS), "b": source(ZR)}


def test_a_line_of_sections_is_judged_as_the_whole_line():
    zone = mho(25.0, angle_deg=80.0)
    parts, whole = judged(drawn(SECTIONS, SOURCES, KV), zone), judged(two_sources(rating_mva=400.0), zone)
    assert parts["prc_026"] == pytest.approx(whole["prc_026"])
    assert parts["prc_023"]["criteria"] == [pytest.approx(each) for each in whole["prc_023"]["criteria"]]


@pytest.mark.parametrize(
    "grid",
    [
        drawn(SECTIONS | {"tc": branch(ZL, device_at_from="none")}, SOURCES | {"c": source(ZR)}, KV),
        drawn(SECTIONS | {"tc": branch(ZL, kind="transformer")}, SOURCES | {"c": source(ZR)}, KV),
        drawn(SECTIONS, SOURCES | {"t": source(ZR)}, KV),
        drawn(SECTIONS, SOURCES, KV, loads=Loads.of(id=["L"], bus=2, p_mw=50.0)),
    ],
)
def test_a_tapped_line_is_judged_only_by_the_rating_of_the_relays_own_section(grid):
    found = judged(grid, mho(25.0))
    assert found["prc_026"]["verdict"] == "unknown" and "tap" in found["prc_026"]["reason"]
    assert {number: each["load_ohm"] for number, each in criteria(found).items()} == {1: pytest.approx(load_point(750))}


def test_every_group_and_main_has_a_row_and_calculated_settings_are_marked():
    relays = Relays.of(id=["ab@a", "ab@b", "second"], main_1=["", "", "ab@a"])
    zones = [{"relay": 0, "group": 1, **mho(20.0)}, {"relay": 0, "group": 3, **mho(40.0)}]
    zones.append({"relay": 2, "group": 1, **mho(40.0)})
    grid = with_groups_of_zones(replace(two_sources(), relays=relays, relay_zones=RelayZones.from_rows(zones)))
    rows = [
        (it["id"], it["group"], it["settings"], it["prc_026"]["verdict"])
        for it in compliance_records(settings_of(grid))
    ]
    assert rows[:2] == [("ab@a", 1, "stored", "pass"), ("ab@a", 3, "stored", "fail")]
    assert rows[2][:3] == ("ab@b", None, "calculated") and rows[3:] == [("second", 1, "stored", "fail")]


def radial(x1=0.1, x0=0.1, **more):
    return drawn({"ab": 0.1, **more}, {"a": {"x1_pu": x1, "x0_pu": x0}})


@pytest.mark.parametrize(
    ("now", "verdict"),
    [
        (radial(0.1 / 1.15), "study"),
        (radial(0.1 / 1.149), "pass"),
        (radial(0.1 / 0.85), "study"),
        (radial(0.1 / 0.851), "pass"),
        (radial(x0=0.3 / 0.85 - 0.2), "study"),
        (radial(x0=0.3 / 0.851 - 0.2), "pass"),
    ],
)
def test_either_fault_level_15_percent_off_its_baseline_needs_a_study(now, verdict):
    buses = fault_level_changes(now, radial(), FaultOptions())["buses"]
    assert [(bus["id"], bus["verdict"], bus["relays"]) for bus in buses] == [
        ("a", verdict, ["ab@a"]),
        ("b", "pass", ["ab@b"]),
    ]


def test_buses_are_matched_by_id_and_one_that_came_alive_has_changed():
    before = radial(bc={"x_pu": 0.1, "closed_to": False}, bz=0.1)
    found = fault_level_changes(radial(bc=0.1, bA=0.1), before, FaultOptions())
    assert {bus["id"]: bus["verdict"] for bus in found["buses"]} == {"a": "pass", "b": "pass", "c": "study"}
    assert (found["only_in_grid"], found["only_in_baseline"]) == (["A"], ["z"])


def test_the_command_prints_and_files_every_verdict_with_its_caveats(cli, tmp_path):
    def model(name, x1_pu):
        return write_tables(
            tmp_path / name,
            buses="id,base_kv / a,230 / <b>,230",
            branches=f"id,from_bus,to_bus,r_pu,x_pu,rating_mva / ab,a,<b>,{4 / OHM},{20 / OHM},400",
            generators=f"id,bus,rated_mva,x1_pu / Ga,a,100,{x1_pu} / Gb,<b>,100,0.04",
            relay_zones="relay,group,zone,shape,reach_ohm / ab@a,1,1,mho,17 / ab@a,2,1,mho,170",
        )

    command, report = ["relays", "compliance", model("now", 0.02)], tmp_path / "report.html"
    assert cli(*command, "--json").json["prc_027"] is None and "Not judged" in cli(*command).out
    command += ["--baseline", model("then", 0.03)]
    document = cli(*command, "--json").json
    assert [each["prc_023"]["verdict"] for each in document["relays"]] == ["pass", "fail", "pass"]
    assert document["prc_027"]["buses"][0]["i3ph_ka"] > 1.15 * document["prc_027"]["buses"][0]["baseline_i3ph_ka"]
    printed, page = cli(*command, "--report", report).out, report.read_text()
    for words in (
        "1 fail, 0 unknown, 2 pass",
        "1 to study again",
        "calculated",
        "were not checked",
        "blocked on power",
    ):
        assert words in printed and words in page
    assert "ab@&lt;b&gt;" in page and "<b>" not in page
    assert cli(*command, "--report", report).code == 2
    missing = cli(*command[:3], "--baseline", tmp_path / "nowhere")
    assert missing.code == 2 and "nowhere" in missing.err
