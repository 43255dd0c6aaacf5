"""What the meters of a grid read: a power flow's values, with errors."""

from collections.abc import Sequence

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem, did_you_mean
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.solution import Flow
from zonewatch.telemetry.channels import channel_word
from zonewatch.telemetry.journal import JournalEntry
from zonewatch_sim.traffic import Traffic, position

POWER_ERROR, VOLTAGE_ERROR = 0.005, 0.002
"""Standard deviations, as shares of the reading: transducers of class 0.5 and 0.2."""
MIN_POWER_ERROR_PU = 0.001
GROSS_POWER_PU, GROSS_SHARE, GROSS_VOLTAGE = 0.3, 0.5, 0.1


class Meters:
    """A meter at every point, except at star points, for kV and kA without a base, and where nothing feeds in."""

    def __init__(self, grid: Grid, noise: float = 1.0, gross_errors: Sequence[str] = ()) -> None:
        self._grid, self._noise = grid, noise
        points, buses = Points(grid), len(grid.buses)
        bus = points.bus
        fitted = np.ones((len(bus), 3), dtype=bool)
        fitted[:buses, :2] = np.isin(bus[:buses], np.concatenate([grid.loads.bus, grid.generators.bus]))[:, None]
        fitted[:, 2] = grid.buses.base_kv[bus] > 0
        fitted[grid.buses.kind[bus] == "star"] = False
        self._rows = np.flatnonzero(fitted.ravel())
        self._is_power: Bools = self._rows % 3 < 2
        self._is_voltage: Bools = ~self._is_power & (self._rows < 3 * buses)
        self.names = [points.names[row] for row in self._rows.tolist()]
        if unknown := sorted(set(gross_errors) - set(self.names)):
            remedy = did_you_mean(unknown[0], self.names) or "A point is written ID/QUANTITY."
            raise InputError(Problem(f"the grid has no meter at {unknown[0]!r}", remedy=remedy))
        self._gross = [self.names.index(name) for name in gross_errors]

    def read(self, flow: Flow, random: np.random.Generator) -> dict[str, float]:
        """The readings by point. They are NaN, which is sent as bad quality, where the flow has no solution."""
        true = (flow.measurements() if flow.converged else Measurements.none(self._grid)).values[self._rows]
        values = true + self._noise * self.deviation(true) * random.standard_normal(len(true))
        gross = np.where(self._is_voltage, GROSS_VOLTAGE, GROSS_SHARE) * np.abs(true)
        values[self._gross] += (gross + self._is_power * GROSS_POWER_PU * self._grid.base_mva)[self._gross]
        return dict(zip(self.names, np.round(values, 4).tolist(), strict=True))

    def deviation(self, true: Floats) -> Floats:
        share = np.where(self._is_voltage, VOLTAGE_ERROR, POWER_ERROR)
        return np.asarray(np.hypot(share * true, self._is_power * MIN_POWER_ERROR_PU * self._grid.base_mva))


def positions(grid: Grid, closed: Bools) -> dict[str, str]:
    breakers, told = grid.breakers, slice(grid.breakers.channels.start)
    return dict(zip(breakers.id[told].tolist(), map(position, closed[told].tolist()), strict=True))


def channel_states(grid: Grid, closed: Bools) -> dict[str, str]:
    return {name: channel_word(closed[number]) for name, number in grid.breakers.channel_index.items()}


def full_scan(snapshot: Snapshot, time: float = 0.0, *, seed: int = 0, noise: float = 1.0) -> list[JournalEntry]:
    """Every breaker, channel and meter of a snapshot."""
    grid = snapshot.grid
    values = Meters(grid, noise).read(solve_flow(snapshot, AcOptions()), np.random.default_rng(seed))
    return Traffic(grid.name).scans(
        time, positions(grid, snapshot.closed), values, channel_states(grid, snapshot.closed)
    )
