"""Settings, and the times that they give: t = dial (A / (M^p - 1) + B), where M is the current over the pickup.

The constants are those of IEC 60255-151 and IEEE C37.112. The long-time curve is the customary British one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats, Ints, Texts
from zonewatch.grid.overcurrent import CURVES
from zonewatch.protection.rows import ArrayRows

_CONSTANTS = {
    "iec_si": (0.14, 0.02, 0.0),
    "iec_vi": (13.5, 1.0, 0.0),
    "iec_ei": (80.0, 2.0, 0.0),
    "iec_lti": (120.0, 1.0, 0.0),
    "ieee_mi": (0.0515, 0.02, 0.114),
    "ieee_vi": (19.61, 2.0, 0.491),
    "ieee_ei": (28.2, 2.0, 0.1217),
    "definite": (0.0, 1.0, 1.0),
}
_A, _P, _B = np.transpose([_CONSTANTS[name] for name in CURVES])
_OFF_APART = 1.0
_INSTANTANEOUS_WEIGHT = 0.25


def curve_numbers(names: Texts) -> Ints:
    return np.array([CURVES.index(name) for name in names.tolist()], dtype=np.intp)


def unit_time_s(curve: Ints, multiple: Floats, flat_above: float) -> Floats:
    """The operating time at a dial of 1. It is infinite where the relay does not pick up."""
    picks_up = multiple > 1
    rise = np.expm1(_P[curve] * np.log(np.where(picks_up, np.minimum(multiple, flat_above), 2.0)))
    return np.where(picks_up, _A[curve] / rise + _B[curve], np.inf)


@dataclass(frozen=True, eq=False)
class Setting(ArrayRows):
    """The settings of overcurrent elements, in primary amperes."""

    curve: Ints
    pickup_a: Floats
    dial: Floats
    instantaneous_a: Floats
    """Infinite where it is off."""

    def time_s(self, current_a: Floats, flat_above: float) -> Floats:
        """The operating time of the timed element."""
        return self.dial * unit_time_s(self.curve, current_a / self.pickup_a, flat_above)

    def within(self, close_in_a: Floats) -> Setting:
        """These settings, with an instantaneous element that no fault reaches counted as off."""
        return replace(self, instantaneous_a=np.where(self.instantaneous_a < close_in_a, self.instantaneous_a, np.inf))

    def apart(self, other: Setting) -> Floats:
        """Relative differences added up: pickup and dial in full, and a quarter of the instantaneous element's."""
        with np.errstate(invalid="ignore"):
            fast = np.minimum(np.abs(np.log(self.instantaneous_a) - np.log(other.instantaneous_a)), _OFF_APART)
        timed = np.abs(np.log(self.pickup_a / other.pickup_a)) + np.abs(np.log(self.dial / other.dial))
        return np.asarray(timed + _INSTANTANEOUS_WEIGHT * np.nan_to_num(fast))

    def record(self, row: int | tuple[int, int]) -> dict[str, Any]:
        fast = float(self.instantaneous_a[row])
        return {
            "curve": CURVES[self.curve[row]],
            "pickup_a": float(self.pickup_a[row]),
            "dial": float(self.dial[row]),
            "instantaneous_a": fast if np.isfinite(fast) else None,
        }


def step_up(values: Floats, step: Floats) -> Floats:
    """The least whole number of steps that is not below the value, rounding errors aside."""
    return np.asarray(np.round(np.ceil(values / step - 1e-9) * step, 9))


def step_down(values: Floats, step: Floats) -> Floats:
    return -step_up(-values, step)
