"""Tapped, three-terminal and multi-section lines, and two relays on one line end."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.protection.test_engine import assert_same
from tests.support.opendss import OpenDss
from tests.support.relay_grids import drawn, engine_of, record_of, settings_of, switchings, with_groups
from tests.support.slow_events import Fault
from tests.support.slow_faults import SlowFaults
from tests.support.station_grids import built
from tests.support.tee_grids import random_rows, random_tees, tee, with_taps
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relays import Relays
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.design.cases import CaseSweep
from zonewatch.protection.distance import engine as engine_module
from zonewatch.protection.distance.baseline import whole
from zonewatch.protection.distance.explain import explain
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stale import all_coordination_faults, calculate
from zonewatch.protection.layout import RelayStatus
from zonewatch.protection.sweep import Outage, with_relay_outages

TRANSFORMER = {"kind": "transformer", "winding_from": "YN", "winding_to": "D"}


def faults_of(settings, share=0.8):
    """All coordination faults within a very long zone 2, with every zone 1 at this share."""
    everything, count = whole(settings.layout, settings.network), len(settings.status)
    calculated, shares = calculate(everything, settings.options), np.full((count, 1), share)
    return all_coordination_faults(everything, calculated, shares, np.full(count, 1e4 + 1e4j), settings.options)


def far_ohm(settings, row):
    nearest, furthest = settings.quantities.far_ohm(settings.zones.k0[:, None])
    return nearest[row, 0], furthest[row, 0]


def with_scheme(grid, kind, line="at", **columns):
    schemes = RelaySchemes.of(id=["CH"], line=grid.branches.index[line], kind=kind, **columns)
    return replace(grid, relay_schemes=schemes)


def test_a_tee_by_the_formula():
    """Z_AT + (1 + I_C/I_A) Z_TF. The currents divide as the ways to the sources: 20 ohm by A, and 40 by B or C."""
    record = record_of(tee(), "at@a")
    assert record["x1_ohm"] == pytest.approx(0.8 * (10 + 15))
    assert record["x2_ohm"] == pytest.approx(1.2 * (10 + (1 + 20 / 40) * 20))
    assert (record["rule"], record["terminals"], record["sections"]) == ("tapped", ["tc@c", "tb@b"], ["at", "tc", "tb"])
    assert tee().relays.id.tolist() == ["at@a", "tb@b", "tc@c"]


def test_an_open_terminal_ends_the_infeed_but_its_leg_is_still_covered():
    without_c, without_b = (record_of(tee(), "at@a", [name]) for name in ("tc@c", "tb@b"))
    assert without_c["x2_ohm"] == pytest.approx(1.2 * (10 + 1.5 * 15))
    assert without_b["x2_ohm"] == pytest.approx(1.2 * (10 + 1.5 * 20))
    assert without_c["x1_ohm"] == pytest.approx(20)
    cut_off = record_of(tee(), "at@a", ["tc@t"])
    assert (cut_off["x1_ohm"], cut_off["x2_ohm"]) == pytest.approx((0.85 * 30, 1.2 * 30))


@pytest.mark.parametrize(
    ("opened", "statuses"),
    [(["at@a"], "open ok ok"), (["tb@b", "tc@c"], "open open open"), (["Gc"], "ok ok no_source")],
)
def test_status(opened, statuses):
    settings = settings_of(tee(), opened)
    assert " ".join(settings.record(row)["status"] for row in range(3)) == statuses


def test_a_relay_at_a_tap_takes_no_part():
    grid = tee(da=0.1, sources={"d": 0.1, "b": 0.2}).with_default_relays(at_taps=True)
    settings, at_taps = settings_of(grid), [grid.relays.index[name] for name in ("at@t", "tb@t", "tc@t")]
    assert np.flatnonzero(settings.status == RelayStatus.NO_BREAKER).tolist() == at_taps
    faults = faults_of(settings)
    assert len(faults) and not np.isin([faults.relay, faults.neighbour], at_taps).any()
    assert "no breaker" in explain(settings, at_taps[0]).steps[0]["text"]


def test_zone1_stays_short_of_a_tap_transformer_and_of_a_line_that_leaves():
    grid = with_taps(drawn({"at": 0.1, "tb": 0.4, "tc": TRANSFORMER | {"x_pu": 0.2}}, {"a": 0.1, "b": 0.2}), "t")
    assert record_of(grid, "at@a")["x1_ohm"] == pytest.approx(0.85 * 30)
    feeder = with_taps(drawn({"at": 0.1, "tc": TRANSFORMER | {"x_pu": 0.5}}, {"a": 0.1}), "t")
    assert record_of(feeder, "at@a")["x1_ohm"] == pytest.approx(0.85 * 10)
    spur = tee()
    spur = replace(spur, branches=spur.branches.with_columns(device_at_from=["", "none", ""])).with_default_relays()
    assert record_of(spur, "at@a")["x1_ohm"] == pytest.approx(0.85 * 10)


def test_a_closed_normally_open_point_lengthens_a_feeder():
    grid = with_taps(drawn({"at": 0.1, "tu": {"x_pu": 0.2, "closed_to": False}, "uv": 0.3}, {"a": 0.1}), "tuv")
    assert record_of(grid, "at@a")["x2_ohm"] == pytest.approx(1.2 * 30)
    assert record_of(grid, "at@a", closed=["tu@u"])["x2_ohm"] == pytest.approx(1.2 * 60)


def test_outfeed_shortens_zone1_and_defeats_blocking():
    """From the tap, 20 ohm to B lie beside 15 + 5 by way of C; and 15 to C beside 20 + 5."""
    grid = tee(cb=0.05, sources={"a": 0.1})
    record = record_of(with_scheme(grid, "blocking"), "at@a")
    assert record["x1_ohm"] == pytest.approx(0.8 * (10 + 15 * 25 / 40))
    assert record["x2_ohm"] == pytest.approx(1.2 * 30)
    assert {"outfeed", "blocking_defeated"} <= set(record["flags"])
    assert not {"outfeed", "blocking_defeated"} & set(record_of(with_scheme(tee(), "blocking"), "at@a")["flags"])


@pytest.mark.parametrize(
    ("kind", "echo", "defeated"), [("putt", "weak", True), ("pott", "open", True), ("pott", "weak", False)]
)
def test_a_terminal_with_no_source_defeats_permissive_schemes(kind, echo, defeated):
    grid = with_scheme(tee(), kind, echo=echo)
    assert ("permissive_defeated" in record_of(grid, "at@a", ["Gc"])["flags"]) == defeated
    assert "permissive_defeated" not in record_of(grid, "at@a")["flags"]


def test_a_zone2_that_cannot_cover_says_so():
    record = record_of(tee(sources={"a": 10.0, "b": 0.1, "c": 0.1}), "at@a")
    assert record["x2_ohm"] == pytest.approx(10 * 30) and "zone2_short" in record["flags"]


def test_a_tee_against_opendss():
    def line(x, ratio):
        return {"r_pu": 0.15 * x, "x_pu": x, "r0_pu": 0.6 * x, "x0_pu": ratio * x}

    branches = {"at": line(0.1, 3.3), "tb": line(0.2, 2.6), "tc": line(0.15, 3.0), "be": line(0.3, 3.1)}
    branches["td"] = TRANSFORMER | {"r_pu": 0.0, "x_pu": 0.9, "r0_pu": 0.0, "x0_pu": 0.9}
    sources = {
        bus: {"x1_pu": x, "x0_pu": 0.7 * x, "r_over_x": 0.0} for bus, x in zip("abc", (0.1, 0.2, 0.25), strict=True)
    }
    grid = with_taps(drawn(branches, sources), "t")
    settings, row = settings_of(grid), grid.relays.index["at@a"]
    k0 = settings.zones.k0[row]

    def seen(element, position=None):
        three_phase, to_earth = (OpenDss(grid, Fault(element, position, kind)) for kind in ("ABC", "AG"))
        return three_phase.phase_loops("at@a")[0][0], to_earth.earth_loop_ohm("at@a", k0)

    nearest, furthest = far_ohm(settings, row)
    np.testing.assert_allclose([nearest, furthest], [seen("c"), seen("b")], rtol=1e-5)
    assert settings.zones.x_ohm[row, 1] == pytest.approx(1.2 * np.imag(seen("b")).max(), rel=1e-5)
    faults = faults_of(settings)
    (beyond,) = faults.take((faults.relay == row) & (faults.neighbour >= 0)).impedances(np.array([[k0]]))[:, 0]
    np.testing.assert_allclose(beyond.T, [seen("be", 0.8), seen("e")], rtol=1e-5)


def test_the_next_zone1_ends_sooner_with_infeed_at_its_tap():
    """Zone 1 of at@a is 20 ohm: 10 to the tap, and 10/(1 + I/I_A) on each leg. With no infeed at a, d sees 7 + 20."""
    grid = tee(da=0.07, sources={"d": 0.03, "b": 0.2, "c": 0.25})
    faults = faults_of(settings_of(grid))
    rows = faults.take(faults.relay == grid.relays.index["da@d"])
    assert rows.neighbour.tolist() == [grid.relays.index["at@a"]] * 2
    np.testing.assert_allclose(rows.three_phase_ohm.imag, [[27, 7 + 10 + 1.5 * 15], [27, 7 + 10 + 1.5 * 20]], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_sections_in_a_row_come_out_as_one_piece(seed):
    in_one, in_rows = random_rows(seed)
    ends = [
        in_rows.breakers.index.get(name, in_rows.breakers.index.get(name.replace("@", "b@")))
        for name in in_one.breakers.id
    ]
    rows = [in_rows.relay_breaker.tolist().index(ends[end]) for end in in_one.relay_breaker]
    engines = engine_of(in_one), engine_of(in_rows)
    for snapshot in switchings(in_one, seed, 4):
        closed = in_rows.breakers.normally_closed.copy()
        closed[ends] = snapshot.closed
        expected, found = engines[0].compute(snapshot), engines[1].compute(Snapshot.normal(in_rows).with_closed(closed))
        np.testing.assert_array_equal(found.status[rows], expected.status)
        np.testing.assert_allclose(found.zones.take(rows).reaches(), expected.zones.reaches(), rtol=1e-6)
        np.testing.assert_allclose(found.zones.take(rows).k0, expected.zones.k0, rtol=1e-6)
        least = []
        for settings in (expected, found):
            faults = faults_of(settings)
            seen = np.minimum(faults.seen_ohm(settings.zones.k0[faults.relay, None])[:, 0], 1e3)
            least.append(np.bincount(faults.relay, 1 / seen - 1e-3, len(settings.status)))
        np.testing.assert_allclose(least[1][rows], least[0], rtol=1e-6, atol=1e-9)


def slow_ends(snapshot, end, length=0j):
    """(branch, far bus, impedance, whether it ends there at a breaker) for all sections from an end on."""
    grid, count = snapshot.grid, len(snapshot.grid.branches)
    far_end, at = (end + count) % (2 * count), snapshot.topology.bus_of[grid.breakers.bus]
    length += grid.branches.z_pu[end % count]
    yield end % count, at[far_end], length, grid.lines.has_breaker[far_end]
    if not grid.lines.has_breaker[far_end]:
        for onward in np.flatnonzero(at[: 2 * count] == at[far_end]):
            if onward != far_end and not grid.lines.has_breaker[onward]:
                yield from slow_ends(snapshot, onward, length)


@pytest.mark.parametrize("seed", range(3))
def test_meshes_with_tees_against_slow_faults(seed):
    grid = random_tees(seed)
    grid = replace(grid, branches=grid.branches.with_columns(closed_to=np.ones(len(grid.branches), dtype=bool)))
    snapshot, settings = Snapshot.normal(grid), settings_of(grid)
    slow, layout, faults = SlowFaults(snapshot), settings.layout, faults_of(settings)
    slow.solve = cache(slow.solve)
    rows = np.flatnonzero(layout.on_tapped_line & settings.ok)
    assert len(rows) >= 6
    for row in rows:
        seen = [(slow.seen(row, bus=bus), z) for _, bus, z, _ in slow_ends(snapshot, layout.own_end[row])]
        furthest = max((z if z.imag > 0 else way).imag for z, way in seen)
        assert far_ohm(settings, row)[1][0].imag == pytest.approx(100 * furthest, rel=1e-5)

    compared = 0
    for each in np.flatnonzero(layout.is_section[layout.own_end[faults.relay]] & ~layout.is_section[faults.end]):
        relay, end, k0 = faults.relay[each], faults.end[each], settings.zones.k0[faults.relay[each]]
        place = {"bus": snapshot.topology.bus_of[layout.section_far_bus[end]]}
        if layout.is_line[end]:
            place = {"branch": layout.branch[end], "from_end": 0.8 if end < len(grid.branches) else 0.2}
        phase, earth = faults.take([each]).impedances(np.array([[k0]]))[0, 0, :, 0]
        assert phase == pytest.approx(100 * slow.seen(relay, **place), rel=1e-5, nan_ok=True)
        if np.isfinite(earth):
            assert earth == pytest.approx(100 * slow.seen(relay, k0, **place), rel=1e-5)
            compared += 1
    assert compared > 10


@pytest.mark.parametrize("seed", range(2))
def test_switching_on_tees_equals_from_scratch(seed, monkeypatch):
    monkeypatch.setattr(engine_module, "FEW_RELAYS", 0)
    grid = with_groups(
        random_tees(seed), {name: [{"x1_ohm": 0.5, "x2_ohm": 40.0}] for name in random_tees(seed).relays.id}
    )
    engine, last = engine_of(grid, tolerance=1e-10), None
    for snapshot in switchings(grid, seed, 6):
        expected, last = engine.exactly(snapshot), engine.compute(snapshot, last)
        assert_same(last, expected, rtol=1e-6)
        assert sorted(zip(last.overlaps.relay, last.overlaps.end, strict=True)) == sorted(
            zip(expected.overlaps.relay, expected.overlaps.end, strict=True)
        )


def test_a_neighbour_follows_a_change_at_the_far_end_of_a_tee(monkeypatch):
    monkeypatch.setattr(engine_module, "FEW_RELAYS", 0)
    branches = {"da": 0.1, "at": 0.5, "tu": 0.1, "ub": 0.3, "uc": 0.05}
    grid = with_groups(with_taps(drawn(branches, {"d": 0.1, "b": 0.1}), "tu"), {"da@d": [{"x2_ohm": 150.0}]})
    engine, normal = engine_of(grid), Snapshot.normal(grid)
    first = engine.compute(normal.switched(["uc@c"]))
    assert len(first.overlaps) == 2
    assert len(engine.compute(normal.switched(["uc@c", "uc@u"]), first).overlaps) == 1


def test_a_leg_is_cut_off_only_when_its_second_end_opens(monkeypatch):
    """The section has left the networks with its first end, so nothing but the breaker tells of it."""
    monkeypatch.setattr(engine_module, "FEW_RELAYS", 0)
    grid = tee()
    engine, normal = engine_of(grid), Snapshot.normal(grid)
    first = engine.compute(normal.switched(["tc@c"]))
    assert engine.compute(normal.switched(["tc@c", "tc@t"]), first).zones.x_ohm[0, 0] == pytest.approx(0.85 * 30)


def test_design_cases_are_those_of_each_topology():
    grid = random_tees(0)
    outages = with_relay_outages(grid, [])[::3]
    sweep = CaseSweep(grid, FaultOptions(), ProtectionOptions(), outages)
    cases = sweep.cases_of(range(len(outages)))
    assert sweep.engine.layout.on_tapped_line[cases.relay].any()
    np.testing.assert_array_equal(cases.faults.relay, cases.relay[cases.fault_case])
    for number in np.unique(cases.outage):
        rows, expected = cases.outage == number, sweep.engine.exactly(sweep.snapshot(number))
        np.testing.assert_allclose(cases.zones.x_ohm[rows], expected.zones.x_ohm[cases.relay[rows]], rtol=1e-6)


def test_both_mains_have_settings_and_are_neighbours():
    grid = tee(da=0.1, be=0.2)
    seconds = {"M2a": "at@a", "M2d": "da@d", "M2b": "be@b"}
    relays = Relays.of(id=[*grid.relays.id, *seconds], main_1=[""] * len(grid.relays) + list(seconds.values()))
    grid = replace(tee(da=0.1, be=0.2, sources={"d": 0.1, "b": 0.2, "c": 0.3}), relays=relays)
    settings, index = settings_of(grid), grid.relays.index
    for second, first in seconds.items():
        assert settings.ok[index[second]] and settings.record(index[second])["main"] == 2
        np.testing.assert_array_equal(*settings.zones.reaches()[[index[second], index[first]]])
    faults = faults_of(settings)
    for relay, neighbours in (("M2d", {"at@a", "M2a"}), ("M2a", {"be@b", "M2b"})):
        assert set(grid.relays.id[faults.neighbour[faults.relay == index[relay]]]) == neighbours


def test_outages_of_a_tee_and_its_channel():
    grid = with_scheme(tee(td=TRANSFORMER | {"x_pu": 0.5}), "putt")
    outages = with_relay_outages(grid, [Outage("given", (grid.breakers.index["tc@c"],))])
    assert {each.id: set(grid.breakers.id[list(each.opened)]) for each in outages} == {
        "given": {"tc@c"},
        "at whole line": {"at@a", "tb@b", "tc@c", "td@t"},
        "at@a": {"at@a"},
        "tb@b": {"tb@b"},
        "CH": {"CH"},
    }


@pytest.mark.parametrize(("relay", "named"), [("at@a", True), ("da@d", True), ("ed@e", False)])
def test_causes_name_a_near_channel_and_a_tees_other_terminal(relay, named):
    grid = with_scheme(tee(da=0.1, ed=0.1, dg=0.1, sources={"e": 0.1, "b": 0.1, "g": 0.1}), "putt", line="tb")
    causes = settings_of(grid, ["CH", "tc@c", "Gg"]).causes.of(grid.relays.index[relay])
    assert set(grid.breakers.id[causes]) >= {"CH", "tc@c"} if named else "CH" not in grid.breakers.id[causes]


def test_what_lies_beyond_an_open_point_is_no_cause():
    open_point = {"x_pu": 0.2, "closed_to": False}
    grid = with_taps(drawn({"at": 0.1, "tv": open_point, "bu": 0.1, "uv": 0.1}, {"a": 0.1, "b": 0.1}), "tuv")
    causes = settings_of(grid, ["uv"]).causes
    assert [causes.reach(grid.relays.index[name]) for name in ("at@a", "bu@b")] == [False, True]


@pytest.mark.parametrize(
    ("switch", "end"), [("CBa", "at@a"), ("CBc", "tc@c"), ("Da", "at@t"), ("Dc", "tc@t"), ("CBb CBc", "tb@b tc@c")]
)
def test_the_switches_of_a_node_breaker_tee_act_as_its_ends_do(switch, end):
    switches = {f"CB{bus}": f"{bus.upper()} {bus}" for bus in "abc"} | {f"D{bus}": f"t t{bus}" for bus in "abc"}
    nodes = built(switches, {f"L{bus}": f"{bus} t{bus}" for bus in "abc"}, {"A": 0.1, "B": 0.2, "C": 0.3})
    line = {"x_pu": 0.1, "r_pu": 0.01}
    buses = with_taps(drawn({"at": line, "tb": line, "tc": line}, {"a": 0.1, "b": 0.2, "c": 0.3}), "t")
    found, expected = settings_of(nodes, switch.split()), settings_of(buses, end.split())
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.zones.reaches(), expected.zones.reaches())
    assert found.record(0)["breakers"] == ["CBa"]


def test_a_whole_line_is_one_step():
    grid = tee(be=0.1)
    near = elements_near(Snapshot.normal(grid).topology, np.array([grid.buses.index["a"]]), 1)
    assert np.append(grid.branches.id, grid.buses.id)[near].tolist() == ["at", "tb", "tc", "a", "b", "c", "t"]


def test_the_explanation_gives_the_arithmetic():
    found = explain(settings_of(tee(be=0.3)), 0)
    steps = {step["step"]: step["text"] for step in found.steps}
    assert "j20.000 ohm beyond it times 1.500" in steps["Fault at bus b"]
    assert "0.8 of the 25.000 ohm to bus c" in steps["Zone 1"]
    assert [(each.id, each.worst_ohm) for each in found.next_elements] == [("be", pytest.approx(30 + 0.85 * 30))]
