"""The checks of groups that are more than three quadrilaterals, against figures worked out by hand."""

from dataclasses import replace
from math import cos, radians

import numpy as np
import pytest

from tests.support.relay_grids import drawn, engine_of, random_grid, with_groups
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups
from zonewatch.protection.distance.shaping import forward_elements
from zonewatch.protection.distance.stored_groups import to_table
from zonewatch.protection.distance.zone_table import elements_to_table

#  Ga - a --ab-- b --bc-- c     Lines of j10 ohm with Z0 = 3 Z1. 150% of ab's rating at 0.85 pu is 56.7 ohm.
CHAIN = drawn({"ab": {"x_pu": 0.1, "rating_mva": 100.0}, "bc": 0.1}, {"a": 0.1})
LOAD_OHM = 0.85 * 100**2 / 150
ZONE1, ZONE2 = {"zone": 1, "reach_ohm": 8.0}, {"zone": 2, "reach_ohm": 13.0, "t_s": 0.35}


def checks(zones, next_zones=(), **group):
    """Of ab@a, by name. Zones are mhos unless they say otherwise."""
    rows = [
        {"relay": relay, "group": 1, "shape": "mho"} | row
        for relay, own in ((0, zones), (2, next_zones))
        for row in own
    ]
    grid = with_groups(CHAIN, {"bc@b": [{"x2_ohm": 12.0}]})
    next_group = {name: values[0] for name, values in grid.groups.arrays().items()}
    grid = replace(grid, groups=Groups.from_rows([{"relay": 0, "group": 1} | group, next_group]))
    settings = engine_of(replace(grid, relay_zones=RelayZones.from_rows(rows))).normal
    found = settings.check_results(0, 1, np.ones(4, dtype=np.intp))
    assert settings.passes_own_checks[0, 0] == all(each.margin_pct >= 0 for each in found if not each.element)
    return {each.check: each for each in found}


def failed(*arguments, **group):
    return [name for name, each in checks(*arguments, **group).items() if each.margin_pct < 0]


def test_a_mho_off_the_lines_angle_reaches_its_diameter_times_the_cosine():
    found = checks([ZONE1 | {"reach_ohm": 10.0, "angle_deg": 60.0}, ZONE2 | {"reach_ohm": 12.0, "angle_deg": 60.0}])
    assert (found["zone1_overreach"].reach_ohm, found["zone1_overreach"].limit_ohm) == pytest.approx(
        (8.660, 9.091), 1e-3
    )
    assert (found["zone2_cover"].reach_ohm, found["zone2_cover"].limit_ohm) == pytest.approx((10.392, 11), 1e-3)


@pytest.mark.parametrize(
    ("zones", "expected"),
    [
        ([ZONE1, ZONE2], []),
        ([ZONE2], []),
        ([ZONE1], ["zone2_cover"]),
        ([ZONE1, ZONE2 | {"trips": False}], ["zone2_cover"]),
        ([ZONE1, ZONE2 | {"direction": "reverse"}], ["zone2_cover"]),
        ([ZONE1, ZONE2 | {"loop": "phase"}], ["zone2_cover"]),
        ([ZONE1 | {"loop": "phase"}, ZONE2 | {"loop": "phase"}], []),
        ([ZONE1, ZONE2 | {"zone": 4}], []),
        ([ZONE1, ZONE2, ZONE2 | {"zone": 5, "t_s": 0.0}], ["zone1_overreach"]),
        ([ZONE1 | {"loop": "phase"}, ZONE1 | {"loop": "earth", "k0": 1.2, "k0_deg": 0.0}, ZONE2], ["zone1_overreach"]),
        (
            [
                ZONE1,
                ZONE2 | {"reach_ohm": 9.0},
                {"zone": 2, "t_s": 0.35, "shape": "quadrilateral", "x_ohm": 12.0, "r_ohm": 9.0},
            ],
            [],
        ),
        ([ZONE1, ZONE2 | {"loop": "phase"}, ZONE2 | {"loop": "earth", "reach_ohm": 19.0}], ["zone2_selectivity"]),
        ([ZONE1, ZONE2 | {"loop": "phase"}, ZONE2 | {"loop": "earth", "reach_ohm": 19.0, "t_s": 0.6}], []),
    ],
)
def test_each_zone_is_checked_for_what_it_does_and_not_by_its_number(zones, expected):
    assert failed(zones) == expected


def test_zone_2_waits_out_the_neighbours_timer_of_the_same_loop():
    slow_to_earth = [ZONE2 | {"loop": "earth", "t_s": 0.6}]
    long = ZONE2 | {"reach_ohm": 19.0, "t_s": 0.6}
    assert failed([ZONE1, long | {"loop": "phase"}, ZONE2 | {"loop": "earth"}], slow_to_earth) == []
    assert failed([ZONE1, long], slow_to_earth) == ["zone2_selectivity"]


def test_a_neighbours_shorter_zone_1_to_earth_sets_the_limit():
    found = checks([ZONE1, ZONE2 | {"reach_ohm": 15.0}], [ZONE1 | {"loop": "earth", "reach_ohm": 5.0}])
    assert found["zone2_selectivity"].limit_ohm == pytest.approx(15 / 1.1)


@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_load_enters_a_large_mho_at_30_degrees_unless_a_blinder_keeps_it_out(direction):
    zones = [ZONE1, ZONE2, {"zone": 3, "reach_ohm": 120.0, "t_s": 1.5, "direction": direction}]
    load = checks(zones)["load"]
    assert (load.reach_ohm, load.limit_ohm) == pytest.approx((120 * cos(radians(60)), LOAD_OHM))
    blinder = "load_ohm" if direction == "forward" else "reverse_load_ohm"
    assert failed(zones, **{blinder: 50.0}, load_lag_deg=35.0) == []
    assert failed(zones, **{blinder: 50.0}, load_lag_deg=25.0) == ["load"]


@pytest.mark.parametrize("seed", range(3))
def test_quadrilaterals_fare_the_same_in_either_table(seed):
    grid = random_grid(seed)
    normal = engine_of(grid, infeed="present").normal
    rows = np.flatnonzero(normal.ok)
    zones = normal.zones.take(rows)
    zones = replace(zones, x_ohm=zones.x_ohm * np.random.default_rng(seed).uniform(0.9, 1.3, (len(rows), 1)))
    grid = replace(grid, groups=to_table(normal.layout, rows, np.ones_like(rows), zones, normal.options))
    plain = engine_of(grid).normal
    elements = forward_elements(rows, plain.stored.zones.take(rows), normal.layout.shapes[rows])
    table = elements_to_table(grid.relays, elements, elements.owner, np.ones_like(elements.owner))
    shaped, ones = engine_of(replace(grid, relay_zones=table)).normal, np.ones(len(grid.relays), dtype=np.intp)
    results = [
        {(row, each.check, each.element): each.margin_pct for row in rows for each in it.check_results(row, 1, ones)}
        for it in (plain, shaped)
    ]
    assert {check for (_, check, _), margin in results[0].items() if margin < 0} >= {
        "zone1_overreach",
        "zone2_selectivity",
    }
    assert {key: margin < 0 for key, margin in results[1].items()} == {key: it < 0 for key, it in results[0].items()}
    reaches = [key for key in results[0] if key[1] != "load"]
    assert [results[1][key] for key in reaches] == pytest.approx([results[0][key] for key in reaches])
