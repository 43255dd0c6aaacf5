"""PRC-023: no phase zone may trip at or below a criterion's current, at 0.85 pu and 30 degrees. One is enough.

    1   150% of the rating
    2   115% of the 15-minute rating
    3   115% of the most that the line can transfer between infinite sources, V^2/XL
    5   for a weak source, 170% of the current for a three-phase fault at the line's end

Load is tried both ways: an export at 30 degrees, and an import at 210.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.compliance.equivalents import LineEquivalents
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.rows import least, picked

CRITERIA = (1, 2, 3, 5)
VOLTAGE_PU = 0.85
ANGLE_DEG = 30.0
WAYS = ("export", "import")
_TOWARDS = np.exp(1j * np.radians(ANGLE_DEG)) * np.array([1, -1])


@dataclass(frozen=True, eq=False)
class Loadability:
    """As [setting, criterion], each for the way in which the load comes nearer to a trip."""

    required_a: Floats
    """NaN where the criterion cannot be used."""
    load_ohm: Floats
    trips_at_a: Floats
    """The least load that trips; infinity if none does."""
    way: Ints
    zone: Ints
    """The zone that trips first, or 0."""

    @property
    def margin_pct(self) -> Floats:
        return np.asarray(100 * (self.trips_at_a / self.required_a - 1))

    @property
    def passed(self) -> Bools:
        return self.margin_pct > 0


def loadability(lines: LineEquivalents, elements: Elements, trips: Bools) -> Loadability:
    """`lines` has a row for each owner. `trips` picks the phase elements that can trip."""
    volts, rows = VOLTAGE_PU * 1e3 * lines.kv / np.sqrt(3), np.flatnonzero(trips)
    owner, trips_at_a, zone = elements.owner[rows], [], []
    for towards in _TOWARDS:
        with np.errstate(divide="ignore"):
            amperes = volts[owner] / elements.extent_ohm(rows, np.array(towards))
        least_a, first = least(amperes, owner, len(lines))
        trips_at_a.append(least_a)
        zone.append(picked(elements.zone[rows], first, 0))

    by_way = required_currents_a(lines)
    pickup_a = np.column_stack(trips_at_a)
    way = np.nan_to_num(by_way / pickup_a[:, None, :]).argmax(axis=2)
    required_a = np.take_along_axis(by_way, way[..., None], axis=2)[..., 0]
    return Loadability(
        required_a=required_a,
        load_ohm=volts[:, None] / required_a,
        trips_at_a=np.take_along_axis(pickup_a, way, axis=1),
        way=way,
        zone=np.take_along_axis(np.column_stack(zone), way, axis=1),
    )


def required_currents_a(lines: LineEquivalents) -> Floats:
    """[row, criterion, way]. A source is weak if it feeds a fault at the line's end with less than the rated current.

    An import is not bounded by the source behind the relay, so there criterion 5 takes the stronger of the two ends.
    """
    amperes_per_mva = 1e3 / (np.sqrt(3) * lines.kv)
    rated_a = lines.rating_mva * amperes_per_mva
    transfer_mva = lines.kv**2 / np.where(lines.line_ohm.imag > 0, lines.line_ohm.imag, np.nan)
    fault_a = np.maximum.accumulate(lines.line_end_fault_a(), axis=1)
    is_weak = (lines.near_siemens != 0) & (fault_a[:, 0] < rated_a)
    required_a = np.empty((len(lines), len(CRITERIA), len(WAYS)))
    required_a[:, 0] = 1.5 * rated_a[:, None]
    required_a[:, 1] = 1.15 * (lines.emergency_rating_mva * amperes_per_mva)[:, None]
    required_a[:, 2] = 1.15 * (transfer_mva * amperes_per_mva)[:, None]
    required_a[:, 3] = 1.7 * np.where(is_weak[:, None], fault_a, np.nan)
    return required_a
