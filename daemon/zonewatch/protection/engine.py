"""Settings for any topology of one grid, quickly.

The engine holds one or two topologies worked out in full: the normal one, and the one it was last rebased on. Any
other is a low-rank change of the nearer of them, and only the relays that the change reaches are worked out again.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from zonewatch.faults.impedances import impedances_of, require_base_kv
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import process_topology
from zonewatch.protection.baseline import Baseline, Difference, whole
from zonewatch.protection.changes import changes_of
from zonewatch.protection.checks import Overlaps, overlaps_of, own_checks
from zonewatch.protection.exposures import exposures_of
from zonewatch.protection.layout import Layout, Status
from zonewatch.protection.needs import Needs, Quantities, needs_of
from zonewatch.protection.options import ProtectionOptions
from zonewatch.protection.settings import Settings
from zonewatch.protection.stored import Stored
from zonewatch.protection.zones import Zones

_MOST_RANK = 16
_MOST_STALE_RELAYS = 5000


class Engine:
    """It never changes, so threads may share it."""

    def __init__(self, grid: Grid, fault_options: FaultOptions, options: ProtectionOptions) -> None:
        require_base_kv(grid)
        impedances = impedances_of(grid, fault_options)
        self.options, self.layout = options, Layout(grid, impedances)
        self._normal_network = FaultNetwork.of(process_topology(grid, grid.breakers.normally_closed), impedances)
        everything = whole(self.layout, self._normal_network)
        needs = needs_of(everything.network, everything.junctions, options)
        self._normal_zones = Zones.empty(self.layout.line_ohm).patched(needs.junctions.relays, needs.zones)
        self.stored = Stored.of(self.layout, grid.groups, self._normal_zones, options)
        self.baseline, self.normal = Baseline.of(everything), self._settings(everything, needs)
        self._bases = [(self.baseline, self.normal)]

    def compute(self, snapshot: Snapshot) -> Settings:
        distances = [np.count_nonzero(base.network.topology.closed != snapshot.closed) for base, _ in self._bases]
        baseline, before = self._bases[int(np.argmin(distances))]
        if not min(distances):
            return before
        difference = baseline.difference(snapshot.topology, self.options.tolerance)
        needs = needs_of(difference.network, difference.junctions, self.options)
        updates = difference.network.z1.update, difference.network.z0.update
        slow = any(update is None or update.rank > _MOST_RANK for update in updates)
        slow |= len(needs.zones) > _MOST_STALE_RELAYS
        return replace(self._settings(difference, needs, before), wants_rebase=slow)

    def rebased(self, snapshot: Snapshot) -> Engine:
        """An engine that gives the same results, and is quickest near this topology."""
        everything = whole(self.layout, FaultNetwork(self._normal_network.networks, snapshot.topology))
        settings = self._settings(everything, needs_of(everything.network, everything.junctions, self.options))
        engine = copy.copy(self)
        engine._bases = [self._bases[0], (Baseline.of(everything), settings)]
        return engine

    def exactly(self, snapshot: Snapshot) -> Settings:
        """From scratch, for a single study."""
        return self.rebased(snapshot).compute(snapshot) if snapshot.abnormal_breakers else self.normal

    def zones(self, active_groups: Ints) -> Zones:
        """Each relay's zones in that group. The normal ones stand in for group 0 and for one that is not known."""
        return self.stored.zones_in(np.arange(len(active_groups)), active_groups)

    def _settings(self, difference: Difference, needs: Needs, before: Settings | None = None) -> Settings:
        """Results for the stale relays, laid over those of the baseline."""
        layout, stored, relays = self.layout, self.stored, needs.junctions.relays
        stale = np.flatnonzero(difference.stale)
        places = np.searchsorted(stale, relays)
        status = np.where(difference.status == Status.OK, Status.NO_SOURCE, difference.status)
        status[relays] = Status.OK
        quantities = Quantities.empty(len(stale)).patched(places, needs.quantities)
        zones = Zones.empty(layout.line_ohm[stale]).patched(places, needs.zones)
        changes = changes_of(zones, self._normal_zones.take(stale), self.options)
        passes = np.zeros((len(stale), stored.width), dtype=bool)
        if len(layout.grid.groups):
            passes[places] = own_checks(layout, stored, relays, needs.quantities).passed & stored.has[relays]
        overlaps = self._overlaps(difference)
        if before is not None:
            status = np.where(difference.stale, status, before.status)
            quantities, zones = before.quantities.patched(stale, quantities), before.zones.patched(stale, zones)
            changes = before.changes.patched(stale, changes)
            passes, passes_of_stale = before.passes_own_checks.copy(), passes
            passes[stale] = passes_of_stale
            kept = before.overlaps.take(np.flatnonzero(~difference.stale[before.overlaps.relay]))
            overlaps = Overlaps.joined([kept, overlaps])
        networks = difference.network, self._normal_network
        return Settings(layout, stored, *networks, status, quantities, zones, changes, passes, overlaps)

    def _overlaps(self, difference: Difference) -> Overlaps:
        stored, junctions = self.stored, difference.junctions
        reach_ohm = stored.longest_x2_ohm[junctions.relays]
        exposures = exposures_of(difference.network, junctions, stored.zone1_share, reach_ohm, self.options)
        return overlaps_of(self.layout, stored, exposures, exposures.relay)
