from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import matpower_grid
from tests.support.relay_grids import double_circuit, drawn, engine_of, settings_of, with_groups
from tests.support.slow_faults import SlowFaults
from zonewatch.grid.network import Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.advice import advise
from zonewatch.protection.distance.wording import DistanceWording
from zonewatch.protection.judgement import Judgement

#  Ga - a --ab-- b --bc-- c --cd-- d      Lines of 10 ohm. For a fault at 85% of bc, the relay ab@a sees
#                Gb                       35.5 ohm with Gb running, and 18.5 ohm without.
CHAIN = drawn({"ab": 0.1, "bc": 0.1, "cd": 0.1}, {"a": 0.1, "b": 0.1})
LONG, SHORT, SLOW = {"x2_ohm": 27.0}, {"x2_ohm": 12.0}, {"x2_ohm": 27.0, "t2_s": 0.6}


def advised(grid, opened=(), active=None, previous=None, closed=(), closer=False, **options):
    groups = np.array([(active or {}).get(name, 0) for name in grid.relays.id], dtype=np.intp)
    return advise(
        settings_of(grid, opened, closed, **{"infeed": "present"} | options), groups, previous, Judgement(closer)
    )


def test_an_unselective_group_is_left_for_the_closest_safe_one():
    grid = with_groups(CHAIN, {"ab@a": [LONG, {"x2_ohm": 16.0}, SHORT]})
    assert not advised(grid).change[0]
    record = advised(grid, ["Gb"]).audit_record(0)
    assert (record["advised_group"], record["settings"]["x2_ohm"], record["reason"]) == (3, 12, "unsafe")
    assert (record["failed_check"], record["against"], record["cause"]) == ("zone2_selectivity", "bc", ["Gb"])
    assert record["margin_pct"] == pytest.approx(100 * (1 - 27 / (18.5 / 1.1)))
    assert record["active_group_assumed"]
    assert record["text"].startswith("Switch the relay at bus a towards bus b (ab@a) from group 1 (assumed, not")
    assert "generator Gb at bus b open" in record["text"]


def test_advice_clears_when_followed_and_the_return_is_advised_with_the_topology():
    grid = with_groups(CHAIN, {"ab@a": [LONG, SHORT]})
    followed = advised(grid, ["Gb"], {"ab@a": 2})
    assert not followed.change[0] and not followed.audit_record(0)["active_group_assumed"]
    record = advised(grid, [], {"ab@a": 2}, followed).audit_record(0)
    assert (record["advised_group"], record["reason"], record["cause"]) == (1, "return", [])


def test_no_adequate_group_advises_none():
    advice = advised(with_groups(CHAIN, {"ab@a": [LONG, {"x2_ohm": 10.5}]}), ["Gb"])
    assert advice.no_adequate_group[0] and not advice.change[0]
    assert advice.audit_record(0)["advised_group"] is None
    assert "no stored group suits" in advice.inadequate_text(0) and "it needs X2 12.00" in advice.inadequate_text(0)


@pytest.mark.parametrize(
    ("group", "check", "limit", "reach"),
    [
        ({"x1_ohm": 9.5, "x2_ohm": 12.0}, "zone1_overreach", 10 / 1.1, 9.5),
        ({"x2_ohm": 10.5}, "zone2_cover", 11, 10.5),
        ({"x2_ohm": 30.0, "r2pp_ohm": 90.0}, "load", 2 * 0.85e4 / 300 * np.cos(np.pi / 6), 90),
    ],
)
def test_each_check_gives_its_margin(group, check, limit, reach):
    rated = replace(CHAIN, branches=CHAIN.branches.with_columns(rating_mva=200.0))
    record = advised(with_groups(rated, {"ab@a": [group, SHORT]})).audit_record(0)
    assert (record["failed_check"], record["advised_group"]) == (check, 2)
    assert record["margin_pct"] == pytest.approx(-100 * abs(reach - limit) / limit)


def test_zone2_must_cover_the_far_bus_for_earth_faults_too():
    """The line's k0 is 2/3. With none, the earth loop sees the far bus beyond the 12 ohm that cover phase faults."""
    uncompensated = SHORT | {"k0": 0.0, "k0_deg": 0.0}
    record = advised(with_groups(CHAIN, {"ab@a": [uncompensated, SHORT]})).audit_record(0)
    seen_ohm = 100 * SlowFaults(Snapshot.normal(CHAIN)).seen(0, k0=0.0, bus=1).imag
    assert seen_ohm > 12 and (record["failed_check"], record["advised_group"]) == ("zone2_cover", 2)
    assert record["margin_pct"] == pytest.approx(100 * (12 / (1.1 * seen_ohm) - 1))


def test_load_must_stay_outside_zone3_too():
    rated = replace(CHAIN, branches=CHAIN.branches.with_columns(rating_mva=200.0))
    wide = SHORT | {"x3_ohm": 30.0, "r3pp_ohm": 90.0, "r3pe_ohm": 5.0, "t3_s": 1.5}
    record = advised(with_groups(rated, {"ab@a": [wide, SHORT]})).audit_record(0)
    assert (record["failed_check"], record["advised_group"]) == ("load", 2)
    assert record["margin_pct"] == pytest.approx(100 * (1 - 90 / (2 * 0.85e4 / 300 * np.cos(np.pi / 6))))


def test_selectivity_is_against_the_neighbours_active_zone1_and_time():
    slow, short_zone1 = SHORT | {"t2_s": 0.6}, SHORT | {"x1_ohm": 5.0}
    grid = with_groups(CHAIN, {"ab@a": [SLOW, {"x2_ohm": 16.0}], "bc@b": [SHORT, slow, short_zone1]})

    def unsafe(mine, theirs):
        return advised(grid, ["Gb"], {"ab@a": mine, "bc@b": theirs}).active_unsafe[0]

    assert [unsafe(1, theirs) for theirs in (1, 2, 3)] == [False, True, False]
    assert [unsafe(2, theirs) for theirs in (1, 2, 3)] == [False, False, True]


def test_a_relay_makes_way_for_a_neighbour_that_must_slow_down():
    #  Without Gb, ab@a overlaps bc, which is safe while bc@b is fast. But that group of bc@b fails to cover.
    neighbour = [{"x2_ohm": 10.5}, SHORT | {"t2_s": 0.6}]
    grid = with_groups(CHAIN, {"ab@a": [SLOW, SLOW | {"t2_s": 0.85}], "bc@b": neighbour})
    advice = advised(grid, ["Gb"])
    first, second = advice.audit_record(0), advice.audit_record(grid.relays.index["bc@b"])
    assert (first["advised_group"], first["reason"], first["switch_after"]) == (2, "neighbour", [])
    assert (second["advised_group"], second["switch_after"]) == (2, ["ab@a"])


def test_a_relay_that_need_not_move_does_not_make_a_neighbour_unselective():
    grid = with_groups(CHAIN, {"ab@a": [SLOW], "bc@b": [SHORT | {"t2_s": 0.6}, SHORT]})
    advice = advised(grid, ["Gb"], {"bc@b": 2}, band_2_pct=1e3, band_3_pct=1e3, band_4_pct=1e3)
    assert not advice.change.any() and not advice.no_adequate_group.any()


def test_hysteresis():
    #  Without Gb the need is 12 ohm. Group 1 is 7.7% from it, and group 2 meets it.
    grid = with_groups(CHAIN, {"ab@a": [{"x2_ohm": 13.0}, SHORT]})
    assert not advised(grid, ["Gb"], closer=True).change[0]
    assert not advised(grid, ["Gb"], hysteresis_pct=5.0).change[0], "closer advice is an option"
    standing = advised(grid, ["Gb"], closer=True, hysteresis_pct=5.0)
    assert standing.audit_record(0)["reason"] == "closer" and standing.audit_record(0)["failed_check"] is None
    assert advised(grid, ["Gb"], previous=standing, closer=True).change[0]


def test_a_reported_group_that_the_table_lacks_is_not_taken_as_safe():
    record = advised(with_groups(CHAIN, {"ab@a": [LONG]}), active={"ab@a": 7}).audit_record(0)
    assert (record["advised_group"], record["reason"]) == (1, "unknown_group")


def test_the_compensation_for_a_parallel_circuit_overreaches_once_that_is_out():
    groups = [{"x2_ohm": 12.0, "k0": (x0 - 10) / 30, "k0_deg": 0.0} for x0 in (45, 30, 22.5)]
    grid = with_groups(double_circuit(), {"ab1@a": groups})
    assert not advised(grid).change[0]
    opened, earthed = (advised(grid, ["ab2"], closed=closed).audit_record(0) for closed in ([], ["Ea", "Eb"]))
    assert (opened["failed_check"], opened["advised_group"], earthed["advised_group"]) == ("zone1_overreach", 2, 3)
    assert "reaches 130% of its setting" in advised(grid, ["ab2"]).zone1_text(0)


def test_without_stored_groups_the_band_is_the_group_and_line_ends_take_turns():
    grid = matpower_grid("case118")
    advice = advised(grid, ["23-25-1@23"])
    assert advice.change.tolist() == (advice.settings.changes.band > 1).tolist()
    records = {record["id"]: record for record in map(advice.audit_record, np.flatnonzero(advice.change))}
    assert all(each["advised_group"] == each["band"] and each["cause"] == ["23-25-1@23"] for each in records.values())
    assert (records["25-27-1@25"]["switch_after"], records["25-27-1@27"]["switch_after"]) == ([], ["25-27-1@25"])
    assert f"X2 {records['25-27-1@27']['settings']['x2_ohm']:.2f}" in records["25-27-1@27"]["text"]
    assert advised(grid, [], {"25-27-1@27": 4}).audit_record(grid.relays.index["25-27-1@27"])["reason"] == "return"


def test_of_several_outages_the_one_that_matters_is_named():
    grid = matpower_grid("case118")
    engine, normal = engine_of(grid), Snapshot.normal(grid)
    apart = ["23-25-1", "G59-1", "100-103-1", "3-5-1"]
    advice = advise(engine.compute(normal.switched(apart)), np.zeros(len(grid.relays), dtype=np.intp))
    alone = np.array([np.abs(engine.compute(normal.switched([name])).changes.pct[:, 3:]).max(axis=1) for name in apart])
    assert advice.change.sum() > 30
    for row in np.flatnonzero(advice.change):
        assert advice.audit_record(row)["cause"][0].split("@")[0] == apart[alone[:, row].argmax()]


def test_a_bus_split_is_named_as_the_cause():
    #  Ga - a --ab-- b =coupler= c - Gc,  b --bd-- d,  and an island of its own with e and f
    coupler = Switches.of(id=["coupler"], from_bus=[1], to_bus=[2])
    grid = drawn({"ab": 0.1, "bd": 0.1, "ef": 0.1}, {"a": 0.1, "c": 0.1, "e": 0.1}, switches=coupler)
    record = advised(grid, ["ef", "coupler"]).audit_record(0)
    assert record["cause"] == ["coupler"] and "with breaker coupler at bus b open" in record["text"]


def test_a_breaker_far_away_is_not_blamed_for_a_group_that_was_unsafe_before():
    grid = with_groups(drawn({"ab": 0.1, "ef": 0.1}, {"a": 0.1, "e": 0.1}), {"ab@a": [{"x2_ohm": 10.5}, SHORT]})
    record = advised(grid, ["ef"]).audit_record(0)
    assert (record["reason"], record["cause"]) == ("unsafe", [])


def test_several_relays_to_wait_for_are_a_plural():
    settings = settings_of(CHAIN)
    nothing = {"failure": None, "mends": None, "delay_s": 0.0, "return_before": [], "refused": {}, "flags": {}}
    wording = DistanceWording(
        0, 2, False, settings.network.topology, np.zeros(0, np.intp), **nothing, data_assumed=False, settings=settings
    )
    assert "to group 1, after a and b have switched: " in wording.advisory("return", 1, ["a", "b"])
    assert "after a has switched: " in wording.advisory("return", 1, ["a"])


def test_a_change_is_said_to_be_from_normal_where_another_group_is_active():
    assert "than normal" not in advised(CHAIN, ["Gb"]).audit_record(0)["text"]
    assert "% shorter than normal" in advised(CHAIN, ["Gb"], {"ab@a": 2}).audit_record(0)["text"]
