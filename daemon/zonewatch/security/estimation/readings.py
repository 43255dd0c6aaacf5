"""One scan in per unit, with the error that each meter is allowed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from zonewatch.caching import cached_property
from zonewatch.faults.impedances import base_ka
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.security.estimation.options import EstimationOptions

LIVE_PU = (0.5, 1.5)
"""No bus in operation has a voltage outside these."""
_MAX_PU = 1e12
_BEYOND_RATING = 3.0


@dataclass(frozen=True, eq=False)
class Readings:
    """The arrays have a row for each bus, branch end and generator, and the columns P, Q, and V or I."""

    grid: Grid
    bus: Ints
    unit: Floats
    """MW, Mvar, kV or kA per unit. NaN without a base voltage, which makes the reading NaN too."""
    value: Floats
    deviation: Floats
    threshold: float
    """The number of standard deviations beyond which a residual is not noise."""

    @classmethod
    def of(cls, measurements: Measurements, options: EstimationOptions) -> Readings:
        grid = measurements.grid
        size = len(grid.buses)
        bus = Points(grid).bus
        unit = np.full((len(bus), 3), float(grid.base_mva))
        unit[:size, 2] = grid.buses.known_kv
        unit[size:, 2] = base_ka(grid)[bus[size:]]
        value = np.clip(measurements.values.reshape(-1, 3) / unit, -_MAX_PU, _MAX_PU)
        value[size:, 2] = np.abs(value[size:, 2])
        share = np.array([options.power_error_pct, options.power_error_pct, options.current_error_pct]) / 100
        deviation = np.sqrt((share * value) ** 2 + options.min_error_pu**2)
        deviation[:size, 2] = options.voltage_error_pct / 100 * np.maximum(value[:size, 2], LIVE_PU[0])
        # Bonferroni: each of m two-sided tests gets 1/m of the false alarms.
        tests = max(int(np.count_nonzero(~np.isnan(value))), 1)
        return cls(grid, bus, unit, value, deviation, float(-ndtri(options.false_alarm_pct / 200 / tests)))

    @property
    def ends(self) -> slice:
        return slice(len(self.grid.buses), self.generators.start)

    @property
    def generators(self) -> slice:
        return slice(len(self.bus) - len(self.grid.generators), len(self.bus))

    @cached_property
    def given(self) -> Bools:
        return np.asarray(~np.isnan(self.value))

    @cached_property
    def nonzero(self) -> Bools:
        """Readings that equipment without supply cannot give."""
        nonzero = np.abs(self.value) > self.threshold * self.deviation
        nonzero[: self.ends.start, 2] = self.value[: self.ends.start, 2] > LIVE_PU[0]
        return np.asarray(nonzero)

    def energised(self, topology: Topology) -> Bools:
        """The rows whose meters can read anything but zero."""
        energised = topology.bus_live[self.bus]
        energised[self.ends.start :] &= topology.closed[: self.grid.breakers.generators.stop]
        return np.asarray(energised)

    def impossible(self, topology: Topology) -> Bools:
        """Readings that no state of this topology gives."""
        energised, size, units = self.energised(topology), self.ends.start, self.grid.generators
        impossible = self.nonzero & ~energised[:, None]
        voltage = self.value[:size, 2]
        impossible[:size, 2] |= energised[:size] & ((voltage < LIVE_PU[0]) | (voltage > LIVE_PU[1]))
        # Beside a load, nothing else checks a generator's meter. Models often give a reference no true rating.
        rating = np.abs([units.p_max_mw, units.p_min_mw, units.p_mw]).max(axis=0) / self.grid.base_mva
        rating[topology.reference_generator] = np.inf
        impossible[self.generators, 0] |= np.abs(self.value[self.generators, 0]) > _BEYOND_RATING * rating + 1
        return np.asarray(impossible)

    def only(self, points: Bools) -> Measurements:
        return Measurements(self.grid, np.where(points, self.value * self.unit, np.nan).ravel())
