"""Zone geometry, beside trigonometry done by hand. The line is 2 + j10 ohm, so at X it has a resistance of X/5."""

from cmath import rect
from math import cos, hypot, inf, nan, radians, sin, tan

import numpy as np
import pytest

from zonewatch.protection.distance.characteristic import (
    Zones,
    depth_inside,
    inside,
    reactance_in_sight,
    rpp_touching_load_ohm,
)
from zonewatch.protection.distance.shaping import forward_elements

LINE = 2 + 10j
TAN_15, TAN_25 = tan(radians(15)), tan(radians(25))


def zones_of(x_ohm=(8, 13, 30), rpp_ohm=(14, 15, 18), rpe_ohm=(9, 21, 33), k0=0.2 + 0.9j):
    """Row 0 is a relay with no zones, and row 1 has these. |1 + k0| is 1.5."""
    given = (np.array([values], dtype=float) for values in (x_ohm, rpp_ohm, rpe_ohm, (0, 0.4, 1.2)))
    zones = Zones(*given, np.array([k0]), np.array([LINE]))
    return Zones.empty(np.array([1 + 3j, LINE])).patched(np.array([1]), zones)


def outline(zones, row, zone, earth=False):
    elements = forward_elements(np.arange(len(zones)), zones, np.zeros((len(zones), 2), dtype=int))
    found = np.flatnonzero((elements.owner == row) & (elements.zone == zone) & (elements.earth == earth))
    return [corner for each in found for corner in elements.outline(each)]


def at(ohm, degrees):
    return rect(ohm, radians(degrees))


@pytest.mark.parametrize(
    ("within", "beyond"),
    [
        pytest.param(1 + 8j, 1 + 8.01j, id="top"),
        pytest.param(4 + 5j, 4.01 + 5j, id="right side"),
        pytest.param(-2 + 5j, -2.01 + 5j, id="left side"),
        pytest.param(at(2, -14.9), at(2, -15.1), id="lower directional line"),
        pytest.param(at(2, 114.9), at(2, 115.1), id="upper directional line"),
        pytest.param(0j, -LINE / 100, id="origin"),
    ],
)
def test_each_edge_of_a_quadrilateral(within, beyond):
    assert inside(np.array([within, beyond]), LINE, 8.0, 3.0).tolist() == [True, False]


def test_the_first_zone_that_holds_an_impedance_is_entered():
    #  At X = 5 the line is at R = 1, and the sides for phase faults stand 7, 7.5 and 9 ohm from it.
    zone_at = {7.9 + 5j: 1, 8.1 + 5j: 2, 8.6 + 5j: 3, 10.1 + 5j: 0, 2 + 9j: 2, 2 + 14j: 3, 6 + 31j: 0, complex(inf): 0}
    entered = zones_of().entered(np.ones(len(zone_at), dtype=int), np.array(list(zone_at)))
    assert entered.tolist() == list(zone_at.values())
    assert zones_of().entered(np.array([0]), np.array([1 + 5j])).tolist() == [0]


@pytest.mark.parametrize(
    ("zone", "loop", "x", "side"), [(2, {}, 13, 7.5), (3, {}, 30, 9), (1, {"earth": True}, 8, 4.2)]
)
def test_the_corners_of_a_long_zone(zone, loop, x, side):
    lower_r, left_x = side / (1 + TAN_15 / 5), side / (TAN_25 + 1 / 5)
    lower, left = complex(lower_r, -TAN_15 * lower_r), complex(-TAN_25 * left_x, left_x)
    corners = [0, lower, complex(x / 5 + side, x), complex(x / 5 - side, x), left]
    assert outline(zones_of(rpe_ohm=(6.3, 21, 33)), 1, zone, **loop) == pytest.approx(corners)


def test_a_wide_zone_has_no_left_side_and_an_unset_one_no_corners():
    assert outline(zones_of(), 1, 1)[2:] == pytest.approx([8.6 + 8j, -8 * TAN_25 + 8j])
    assert outline(zones_of(x_ohm=(8, 13, nan)), 1, 3) == outline(zones_of(), 0, 1) == []


def test_the_radius_holds_every_corner():
    assert zones_of().radius_ohm() == pytest.approx([0, hypot(30 / 5 + 9, 30)])
    assert zones_of(x_ohm=(8, 13, nan), rpp_ohm=(14, 15, nan)).radius_ohm()[1] == pytest.approx(hypot(13 / 5 + 7.5, 13))
    flat = zones_of(x_ohm=(1, 1, 1), rpp_ohm=(80, 80, 80))
    assert flat.radius_ohm()[1] == pytest.approx(40 / cos(radians(15)))
    assert flat.radius_ohm()[1] >= max(map(abs, outline(flat, 1, 3)))


def test_each_setting_is_listed_under_its_name():
    zones = zones_of()
    reaches = {"x1_ohm": 8, "r1pp_ohm": 14, "r1pe_ohm": 9, "x2_ohm": 13, "r2pp_ohm": 15, "r2pe_ohm": 21}
    reaches |= {"x3_ohm": 30, "r3pp_ohm": 18, "r3pe_ohm": 33}
    assert zones.record(1) == pytest.approx(reaches | {"t2_s": 0.4, "t3_s": 1.2, "k0": 0.2 + 0.9j, "kn": 0.38})
    assert zones.reaches()[1].tolist() == list(reaches.values())
    assert zones.traits()[:, 1] == pytest.approx([13, 1.5, 15, 21, 0.4])


@pytest.mark.parametrize(
    ("within", "beyond"),
    [
        pytest.param(13 + 50j, 13.01 + 50j, id="right side"),
        pytest.param(7 + 50j, 6.99 + 50j, id="left side"),
        pytest.param(1 + 0.01j, 1 + 0j, id="R axis"),
        pytest.param(2 + 0.01j, 2 - 0.01j, id="below the R axis"),
        pytest.param(at(2, 119.9), at(2, 120.1), id="directional line and its margin"),
    ],
)
def test_each_edge_of_what_a_longer_zone_could_hold(within, beyond):
    assert reactance_in_sight(np.array([within, beyond]), LINE, 3.0).tolist() == [within.imag, inf]


@pytest.mark.parametrize(
    ("x_ohm", "nearest_load"), [(40.0, complex(50 * cos(radians(35)), 50 * sin(radians(35)))), (14.0, 48 + 14j)]
)
def test_load_touches_the_side_at_its_greatest_angle_or_at_the_top_of_a_short_zone(x_ohm, nearest_load):
    side_ohm = nearest_load.real - nearest_load.imag / 5
    assert rpp_touching_load_ohm(50.0, 35.0, LINE, x_ohm) == pytest.approx(2 * side_ohm)


@pytest.mark.parametrize(
    ("x_ohm", "fault_ohm", "tilt_deg", "depth"),
    [
        (6, 1, None, 0.25),
        (10, 1, None, -0.25),
        (-6, 1, None, 0.25),
        (1, 18, None, 0.1),
        (1, -22, None, -0.1),
        (3, 4, 45, 1 / 8),
        (6, -4, 45, 0.25),
        (3, 2, 80, 1 - (3 + 2 * 3**0.5) / 8),
    ],
)
def test_depth_in_a_zone_of_8_by_20_ohm_whose_top_tilts_by_at_most_60_degrees(x_ohm, fault_ohm, tilt_deg, depth):
    tilt = None if tilt_deg is None else np.radians([tilt_deg])
    assert depth_inside(np.array([x_ohm]), np.array([fault_ohm]), 8.0, 20.0, tilt) == pytest.approx([depth])
