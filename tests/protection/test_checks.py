"""Each check of a stored distance group, on both sides of a limit that is worked by hand or by the slow faults.

Ga - a --ab-- b --bc-- c      Lines of 10 ohm with a k0 of 2/3, and no infeed. The relay under test is ab@a.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.relay_grids import drawn, random_grid, settings_of, with_groups
from tests.support.slow_faults import SlowFaults
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.checks import SELECTIVITY

LINE = {"x_pu": 0.1, "x0_pu": 0.3, "r0_pu": 0.0}
CHAIN = drawn({"ab": LINE, "bc": LINE}, {"a": 0.1})
RATED = replace(CHAIN, branches=CHAIN.branches.with_columns(rating_mva=170.0))
"""The load point is 0.85 (100 kV)^2 / (1.5 * 170 MVA) = 33.3 ohm, at up to 30 degrees."""
PLAIN = {"x2_ohm": 12.0}


def compensated(k0):
    return {"k0": k0, "k0_deg": 0.0}


def checked(grid, group, neighbour=(), neighbour_group=1):
    """Whether `group` is safe as group 3 of ab@a, and its checks by name, worst first."""
    settings = settings_of(
        with_groups(grid, {"ab@a": [PLAIN, PLAIN, group]} | ({"bc@b": neighbour} if neighbour else {}))
    )
    active, overlaps = np.full(len(grid.relays), neighbour_group), settings.overlaps
    safe = settings.passes_own_checks & overlaps.passed(
        settings.stored, active[overlaps.neighbour], overlaps.case, len(active)
    )
    found = settings.check_results(0, 3, active)
    assert safe[0, 2] == (found[0].margin_pct >= 0)
    return safe[0, 2], {each.check: each for each in found}


def assert_limit(grid, group, setting, check, limit_ohm, safe_side=-1, **neighbour):
    """The group passes with `setting` 1% to the safe side of the limit, and fails `check` 1% to the other."""
    assert checked(grid, group | {setting: limit_ohm * (1 + safe_side / 100)}, **neighbour)[0]
    reach_ohm = limit_ohm * (1 - safe_side / 100)
    safe, found = checked(grid, group | {setting: reach_ohm}, **neighbour)
    assert not safe and [name for name, each in found.items() if each.margin_pct < 0] == [check]
    failed = found[check]
    assert (failed.margin_pct, failed.reach_ohm, failed.limit_ohm) == pytest.approx((-1, reach_ohm, limit_ohm))
    return failed


#  With all the current in one phase, the earth loop sees X (1 + 2/3) / (1 + k0).
@pytest.mark.parametrize(("k0", "nearest_ohm"), [(0.25, 10), (1.0, 10 * 5 / 6)], ids=["phase", "earth"])
def test_zone1_stays_short_of_the_far_bus_for_the_fault_that_looks_nearer(k0, nearest_ohm):
    assert_limit(CHAIN, {"x2_ohm": 15.0, "t2_s": 0.6} | compensated(k0), "x1_ohm", "zone1_overreach", nearest_ohm / 1.1)


@pytest.mark.parametrize(("k0", "furthest_ohm"), [(1.0, 10), (0.25, 10 * 4 / 3)], ids=["phase", "earth"])
def test_zone2_covers_the_far_bus_for_the_fault_that_looks_further(k0, furthest_ohm):
    assert_limit(CHAIN, {"x1_ohm": 7.0} | compensated(k0), "x2_ohm", "zone2_cover", 1.1 * furthest_ohm, safe_side=1)


def test_load_stays_outside_zone2_where_there_is_no_zone3():
    #  The load passes over the top of the zone, at X = 12 ohm.
    assert_limit(RATED, PLAIN, "r2pp_ohm", "load", 2 * np.sqrt((100 / 3) ** 2 - 12**2))


def test_load_stays_outside_zone3():
    zone3 = {"x3_ohm": 30.0, "r3pe_ohm": 5.0, "t3_s": 1.5}
    assert_limit(RATED, PLAIN | zone3, "r3pp_ohm", "load", 2 * 100 / 3 * np.cos(np.pi / 6))


def test_checks_come_worst_first_and_a_line_without_a_rating_has_no_load_limit():
    safe, found = checked(CHAIN, {"x1_ohm": 8.0, "x2_ohm": 12.1, "r2pp_ohm": 500.0})
    assert safe and list(found) == ["zone2_cover", "zone1_overreach", "load"]
    assert [each.margin_pct for each in found.values()] == pytest.approx([10, 12, 100])


def test_a_group_that_is_not_stored_does_not_pass():
    settings = settings_of(with_groups(CHAIN, {"ab@a": [PLAIN], "bc@b": [PLAIN, PLAIN]}))
    rows = [CHAIN.relays.index[name] for name in ("ab@a", "bc@b", "ab@b")]
    assert settings.passes_own_checks[rows].tolist() == [[True, False], [True, True], [False, False]]


@pytest.mark.parametrize(("k0", "seen_ohm"), [(0.5, 18.5), (1.0, 18.5 * 5 / 6)], ids=["phase", "earth"])
def test_zone2_stays_short_of_the_end_of_the_next_zone1(k0, seen_ohm):
    failed = assert_limit(CHAIN, {"x1_ohm": 7.0} | compensated(k0), "x2_ohm", SELECTIVITY, seen_ohm / 1.1)
    assert (failed.against, failed.neighbour, failed.neighbour_t2_s) == ("bc", "bc@b", 0.35)


@pytest.mark.parametrize(("active", "x1_ohm", "t2_s"), [(1, 7, 0.3), (2, 5, 0.4), (3, 8, 0.5), (7, 7, 0.3)])
def test_the_next_zone1_is_that_of_the_active_group_and_an_unknown_one_is_taken_as_group_1(active, x1_ohm, t2_s):
    groups = [PLAIN | {"x1_ohm": x1, "t2_s": t2} for x1, t2 in ((7.0, 0.3), (5.0, 0.4), (8.0, 0.5))]
    failed = assert_limit(
        CHAIN, {}, "x2_ohm", SELECTIVITY, (10 + x1_ohm) / 1.1, neighbour=groups, neighbour_group=active
    )
    assert failed.neighbour_t2_s == t2_s


@pytest.mark.parametrize(("active", "needed_s"), [(1, 0.45), (2, 0.8)])
def test_an_overlap_is_selective_one_grading_step_above_the_active_group(active, needed_s):
    groups = [PLAIN | {"t2_s": 0.2}, PLAIN | {"t2_s": 0.55}]
    safe = [checked(CHAIN, {"x2_ohm": 19.0, "t2_s": t2_s}, groups, active)[0] for t2_s in (needed_s - 0.01, needed_s)]
    assert safe == [False, True]


def test_zone2_stays_within_a_transformer_or_is_slower_than_a_plain_zone2():
    transformer = {"kind": "transformer", "x_pu": 0.2, "winding_from": "D", "winding_to": "YN"}
    grid = drawn({"ab": LINE, "bc": transformer}, {"a": 0.1})
    failed = assert_limit(grid, {}, "x2_ohm", SELECTIVITY, 10 + 0.95 * 20)
    assert (failed.against, failed.neighbour, failed.neighbour_t2_s) == ("bc", None, 0.35)
    assert [checked(grid, {"x2_ohm": 35.0, "t2_s": t2_s})[0] for t2_s in (0.59, 0.6)] == [False, True]


def test_the_time_of_a_transformer_is_not_that_of_some_relay():
    grid = drawn({"ab": LINE, "bc": {"kind": "transformer", "x_pu": 0.2}}, {"a": 0.1})
    groups = {"ab@a": [{"x2_ohm": 35.0, "t2_s": 0.5}], "ab@b": [PLAIN | {"t2_s": 0.1}]}
    worst = settings_of(with_groups(grid, groups)).check_results(0, 1, np.ones(2, dtype=int))[0]
    assert (worst.check, worst.against, worst.neighbour_t2_s) == (SELECTIVITY, "bc", 0.35)


def test_a_group_that_the_neighbour_is_not_in_sets_no_limit_however_fast_zone2_is():
    groups = [PLAIN, PLAIN | {"x1_ohm": 5.0}]
    assert [checked(CHAIN, {"x2_ohm": 15.0, "t2_s": 0.1}, groups, active)[0] for active in (1, 2)] == [True, False]


def test_a_neighbour_in_the_first_row_of_the_table_is_a_neighbour_like_any_other():
    grid = drawn({"bc": LINE, "ab": LINE}, {"a": 0.1})
    theirs = [PLAIN | {"x1_ohm": 5.0, "t2_s": 0.5}, PLAIN | {"x1_ohm": 6.0, "t2_s": 0.5}]
    settings = settings_of(with_groups(grid, {"bc@b": theirs, "ab@a": [{"x2_ohm": 16.0, "t2_s": 0.6}]}))
    found = settings.check_results(grid.relays.index["ab@a"], 1, np.ones(len(grid.relays), dtype=int))
    (failed,) = (each for each in found if each.margin_pct < 0)
    assert (grid.relays.id[0], failed.neighbour, failed.neighbour_t2_s) == ("bc@b", "bc@b", 0.5)
    assert failed.limit_ohm == pytest.approx(15 / 1.1)


def slow_limits_ohm(slow, relay, k0, side_ohm):
    """By next element, the longest zone 2 that stays clear of it. Every zone 1 is 85% of its line."""
    branches, own = slow.grid.branches, slow.grid.relay_branch[relay]
    line = branches.z_pu[own]

    def in_sight(z):
        return np.angle(z, deg=True) < 120 and abs(z.real - z.imag * line.real / line.imag) <= side_ohm / 100

    for end in slow.ends_at(slow.relay_buses(relay)[1]):
        row = end[0]
        passes_earth = branches.is_line[row] or branches.winding_from[row] == branches.winding_to[row] == "YN"
        if row != own:
            loops = (None, k0) if passes_earth else (None,)
            seen = min(slow.least_seen(relay, end, k0=loop, counts=in_sight) for loop in loops)
            limit = seen / 1.1 if branches.is_line[row] else line.imag + 0.95 * (seen - line.imag)
            yield branches.id[row], 100 * limit


@pytest.mark.parametrize(("seed", "r_ohm"), [(0, 40.0), (1, 2.0)])
def test_the_limits_of_selectivity_in_a_mesh_with_coupled_lines_and_vector_groups(seed, r_ohm):
    grid = random_grid(seed, size=8)
    x2_ohm = 500 * grid.branches.x_pu[grid.relay_branch]
    common = dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), r_ohm) | compensated(0.9)
    groups = {name: [common | {"x2_ohm": x2_ohm[row]}] for name, row in grid.relays.index.items()}
    settings, slow = settings_of(with_groups(grid, groups)), SlowFaults(Snapshot.normal(grid))
    compared = 0
    for relay in np.flatnonzero(settings.ok):
        found = settings.check_results(relay, 1, np.ones(len(grid.relays), dtype=int))
        expected = {name: ohm for name, ohm in slow_limits_ohm(slow, relay, 0.9, 1.1 * r_ohm) if ohm < x2_ohm[relay]}
        limits = {each.against: each.limit_ohm for each in found if each.check == SELECTIVITY}
        assert limits == pytest.approx(expected, rel=1e-5), grid.relays.id[relay]
        compared += len(expected)
    assert compared > 10


def test_a_k0_far_above_the_lines_own_is_seen_to_overreach():
    grid = drawn({"ab": 0.1, "bc": 0.3}, {"a": 0.1})
    group = {"x1_ohm": 4.0, "x2_ohm": 20.0, "k0": 2.0, "k0_deg": 0.0}
    settings = settings_of(with_groups(grid, {"ab@a": [group]}))
    seen_ohm = 100 * SlowFaults(Snapshot.normal(grid)).seen(0, k0=2.0, branch=1, from_end=0.85).imag
    worst = settings.check_results(0, 1, np.ones(4, dtype=np.intp))[0]
    assert seen_ohm < 20 and (worst.check, worst.limit_ohm) == ("zone2_selectivity", pytest.approx(seen_ohm / 1.1))
