"""The study input: the real-time state without the grid, small enough to send to a worker at every change."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dead_buses import ZeroReadings
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.telemetry.receipts import RealTimeSnapshot


@dataclass(frozen=True, eq=False)
class StudyInput:
    revision: int
    closed: Bools
    quality: Ints
    active_group: Ints
    overcurrent_group: Ints
    generator_p_mw: Floats
    bus_p_mw: Floats
    """These two as last metered, NaN where they never were or the estimator rejects the meter."""
    lost_measurements: int
    zero_readings: ZeroReadings | None
    distrust: str
    """Why the intake does not trust what it has, beyond the quality of single points; or empty."""

    @classmethod
    def of(cls, observed: RealTimeSnapshot, rejected_points: Ints, options: EstimationOptions) -> StudyInput:
        # Stale values stay in use: falling back on the model's would clear alarms just because SCADA went quiet.
        known = observed.last_known
        if len(rejected_points):
            known = replace(known, values=known.values.copy())
            known.values[rejected_points] = np.nan
        return cls(
            revision=observed.revision,
            closed=observed.closed,
            quality=observed.quality.astype(np.uint8),
            active_group=observed.active_group.astype(np.uint8),
            overcurrent_group=observed.overcurrent_group.astype(np.uint8),
            generator_p_mw=known.generators[:, 0].copy(),
            bus_p_mw=known.buses[:, 0].copy(),
            lost_measurements=observed.lost_measurements,
            zero_readings=ZeroReadings.of(observed.measurements, observed.last_known, options),
            distrust=observed.distrust,
        )

    def same_switches(self, other: StudyInput) -> bool:
        """Whether every breaker is in the same state, and every relay in the same group."""
        return (
            np.array_equal(self.closed, other.closed)
            and np.array_equal(self.active_group, other.active_group)
            and np.array_equal(self.overcurrent_group, other.overcurrent_group)
        )

    def group_of(self, grid: Grid, relay: str) -> int:
        """0 for a relay that has never reported, or that the model does not have."""
        for table, groups in ((grid.relays, self.active_group), (grid.overcurrent_relays, self.overcurrent_group)):
            if relay in table.index:
                return int(groups[table.index[relay]])
        return 0

    def closed_among(self, grid: Grid, breakers: list[str]) -> list[str]:
        index = grid.breakers.index
        return [name for name in breakers if name in index and self.closed[index[name]]]

    @property
    def metered_count(self) -> int:
        return int(np.isfinite(self.generator_p_mw).sum() + np.isfinite(self.bus_p_mw).sum())

    def unmetered_count(self, snapshot: Snapshot) -> int:
        """The loads and generators in service for which the model's value stands in."""
        grid, topology, silent = snapshot.grid, snapshot.topology, np.isnan(self.bus_p_mw)
        loads = topology.load_on & (grid.loads.p_mw != 0) & silent[grid.loads.bus]
        units = topology.generator_on & np.isnan(self.generator_p_mw) & silent[grid.generators.bus]
        return int(loads.sum() + units.sum())

    def snapshot(self, earlier: Snapshot) -> Snapshot:
        """The snapshot to study. `earlier` gives the injections that are not metered."""
        snapshot = earlier.with_closed(self.closed)
        p_mw = snapshot.p_mw
        if self.metered_count:
            p_mw = p_mw.metered(snapshot.topology, self.generator_p_mw, self.bus_p_mw)
        return replace(snapshot, p_mw=p_mw, revision=self.revision)
