"""Curve points. The IEEE ones are from the table of trip times in GE's M60 manual, which follows IEEE C37.112."""

import numpy as np
import pytest

from zonewatch.grid.overcurrent import CURVES
from zonewatch.protection.overcurrent.curves import Setting

MULTIPLES = [1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10]


def times_s(curve, dial, multiples):
    setting = Setting(np.array(CURVES.index(curve)), np.array(80.0), np.array(dial), np.array(np.inf))
    return setting.time_s(80.0 * np.array(multiples), 20.0)


@pytest.mark.parametrize(
    ("curve", "dial", "published"),
    [
        ("ieee_ei", 4.0, [90.727, 38.087, 14.587, 8.007, 5.187, 3.710, 2.837, 2.277, 1.897, 1.626]),
        ("ieee_vi", 1.0, [16.179, 7.028, 2.942, 1.798, 1.308, 1.051, 0.900, 0.802, 0.736, 0.689]),
        ("ieee_mi", 0.5, [3.220, 1.902, 1.216, 0.973, 0.844, 0.763, 0.706, 0.663, 0.630, 0.603]),
    ],
)
def test_ieee_curves(curve, dial, published):
    assert times_s(curve, dial, MULTIPLES) == pytest.approx(published, abs=5.1e-4)


@pytest.mark.parametrize(
    ("curve", "by_hand"),
    [
        ("iec_si", [10.029, 2.971]),
        ("iec_vi", [13.5, 1.5]),
        ("iec_ei", [26.667, 0.808]),
        ("iec_lti", [120.0, 13.333]),
        ("definite", [1.0, 1.0]),
    ],
)
def test_the_other_curves_at_twice_and_ten_times_the_pickup(curve, by_hand):
    assert times_s(curve, 1.0, [2, 10]) == pytest.approx(by_hand, abs=5.1e-4)


@pytest.mark.parametrize("curve", CURVES)
def test_no_trip_up_to_the_pickup_and_no_faster_above_twenty_times(curve):
    none, at_pickup, at_twenty, beyond = times_s(curve, 1.0, [0, 1, 20, 90])
    assert none == at_pickup == np.inf and 0 < at_twenty == beyond < 7
