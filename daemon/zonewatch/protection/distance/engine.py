"""Settings for any topology of one grid, quickly.

The engine holds one or two topologies worked out in full: the normal one, and the one it was last rebased on. Any
other is a low-rank change of the nearer of them, or of an earlier result, and only the relays that the change reaches
are worked out again.
"""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from zonewatch.faults.impedances import impedances_of, require_base_kv
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import process_topology
from zonewatch.protection.distance.bands import changes_of
from zonewatch.protection.distance.baseline import Difference, whole
from zonewatch.protection.distance.calculation import FaultQuantities
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import Overlaps, overlaps_of, own_checks
from zonewatch.protection.distance.compensation import k0_of
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stale import Calculated, all_coordination_faults, calculate
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout, RelayStatus

FEW_RELAYS = 1000
"""A grid with no more relays is so quickly done that none is left as it was, whatever the tolerance."""


class DistanceEngine:
    """Calculates the distance settings of one grid. It is immutable, so threads may share it."""

    def __init__(self, grid: Grid, fault_options: FaultOptions, options: ProtectionOptions) -> None:
        require_base_kv(grid)
        impedances = impedances_of(grid, fault_options)
        self.options, self.layout = options, RelayLayout(grid, impedances)
        self._normal_network = FaultNetwork.of(process_topology(grid, grid.breakers.normally_closed), impedances)
        everything = whole(self.layout, self._normal_network)
        calculated = calculate(everything, options)
        self._normal_zones = Zones.empty(self.layout.line_ohm).patched(calculated.relays, calculated.zones)
        self.stored = StoredGroups.of(self.layout, grid.groups, grid.relay_zones, self._normal_zones, options)
        self._greatest_zone2_ohm = self.stored.greatest_zone2_ohm(k0_of(self.layout.line_z1, self.layout.line_z0))
        self.normal = self._settings(everything, calculated)
        self._bases = [self.normal]

    def compute(self, snapshot: Snapshot, near: DistanceSettings | None = None) -> DistanceSettings:
        """`near` is any earlier result for this grid and these options. The last one makes for the least work."""
        starts = self._bases if near is None or self._outdated(near) else [*self._bases, near]
        distances = [np.count_nonzero(start.network.topology.closed != snapshot.closed) for start in starts]
        before = starts[int(np.argmin(distances))]
        if not min(distances):
            return before
        tolerance = self.options.tolerance if len(before.status) > FEW_RELAYS else 0.0
        difference = before.baseline.difference(snapshot.topology, tolerance)
        return self._settings(difference, calculate(difference, self.options), before)

    def rebased(self, snapshot: Snapshot, pause: Callable[[], None] = lambda: None) -> DistanceEngine:
        """An engine with the same results that is quickest near this topology. It calls `pause` between stages."""
        everything = whole(self.layout, FaultNetwork(self._normal_network.networks, snapshot.topology), pause)
        pause()
        calculated = calculate(everything, self.options)
        pause()
        engine = copy.copy(self)
        engine._bases = [self.normal, self._settings(everything, calculated)]
        return engine

    def exactly(self, snapshot: Snapshot) -> DistanceSettings:
        """The settings of one topology from scratch, with no tolerance: for a single study."""
        return self.rebased(snapshot).compute(snapshot) if snapshot.abnormal_breakers else self.normal

    def zones(self, active_groups: Ints) -> Zones:
        """Each relay's zones in that group. The normal ones stand in for group 0 and for one that is not known."""
        return self.stored.zones_in(np.arange(len(active_groups)), active_groups)

    def elements(self, active_groups: Ints) -> Elements:
        """The same zones in their true shapes, by relay."""
        return self.stored.elements_in(np.arange(len(active_groups)), active_groups)

    def _outdated(self, near: DistanceSettings) -> bool:
        """Whether an earlier result is no use as a start: it is another engine's, or a rebase has replaced it."""
        rooted_here = near.network.z1.factors is self._bases[-1].network.z1.factors
        return near.stored is not self.stored or (near.wants_rebase and not rooted_here)

    def _settings(
        self, difference: Difference, calculated: Calculated, before: DistanceSettings | None = None
    ) -> DistanceSettings:
        """Results for the stale relays, laid over those of the baseline."""
        layout, relays = self.layout, calculated.relays
        stale = np.flatnonzero(difference.stale)
        places = np.searchsorted(stale, relays)
        status = np.where(difference.after.status == RelayStatus.OK, RelayStatus.NO_SOURCE, difference.after.status)
        status[relays] = RelayStatus.OK
        quantities = FaultQuantities.empty(len(stale)).patched(places, calculated.quantities)
        zones = Zones.empty(layout.line_ohm[stale]).patched(places, calculated.zones)
        changes = changes_of(zones, self._normal_zones.take(stale), self.options)
        passes, overlaps = self._checked(difference, calculated, before)
        if before is not None:
            status = np.where(difference.stale, status, before.status)
            quantities, zones = before.quantities.patched(stale, quantities), before.zones.patched(stale, zones)
            changes = before.changes.patched(stale, changes)
        results = status, quantities, zones, changes, passes, overlaps
        return DistanceSettings(difference.after, self.stored, self._normal_network, *results)

    def _checked(
        self, difference: Difference, calculated: Calculated, before: DistanceSettings | None
    ) -> tuple[Bools, Overlaps]:
        """Which stored groups pass their own checks, and where they overlap their neighbours."""
        layout, stored, relays = self.layout, self.stored, calculated.relays
        if before is not None and not len(layout.grid.groups):
            return before.passes_own_checks, before.overlaps
        passes = before.passes_own_checks & ~difference.stale[:, None] if before else np.zeros_like(stored.has)
        passes[relays] = own_checks(layout, stored, relays, calculated.quantities).passed & stored.has[relays]
        faults = all_coordination_faults(
            difference, calculated, stored.zone1_share, self._greatest_zone2_ohm, self.options
        )
        overlaps = overlaps_of(layout, stored, faults, faults.relay)
        if before is None:
            return passes, overlaps
        kept = before.overlaps.take(np.flatnonzero(~difference.stale[before.overlaps.relay]))
        return passes, Overlaps.joined([kept, overlaps])
