"""The calculated settings of every distance relay in one topology, and how its stored groups fare there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.stations import stations_of
from zonewatch.protection.causes import Causes
from zonewatch.protection.distance.bands import CHANGE_NAMES, SettingChanges
from zonewatch.protection.distance.baseline import Baseline
from zonewatch.protection.distance.calculation import FaultQuantities
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import Overlaps, ZoneCheck, check_results
from zonewatch.protection.distance.compensation import Parallel
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.pairs import SchemeChecks, cleared_at_once, scheme_checks
from zonewatch.protection.distance.reach import RULES, Limit
from zonewatch.protection.distance.resistive import load_ohm, tower_ohm
from zonewatch.protection.distance.shaping import calculated_elements, needs_reverse_zone
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout, RelayStatus
from zonewatch.protection.rows import picked

_MAX_RANK = 40
LOW_CONFIDENCE = ("converter_fed", "negative_reactance")
"""The flags under which phasor settings deserve less trust."""


@dataclass(frozen=True, eq=False)
class DistanceSettings:
    """Arrays by the rows of the relay table. A relay whose status is not OK has no numbers."""

    baseline: Baseline
    stored: StoredGroups
    normal_network: FaultNetwork
    status: Ints
    quantities: FaultQuantities
    zones: Zones
    changes: SettingChanges
    passes_own_checks: Bools
    """[relay, group - 1]"""
    overlaps: Overlaps

    @property
    def layout(self) -> RelayLayout:
        return self.baseline.layout

    @property
    def network(self) -> FaultNetwork:
        return self.baseline.network

    @property
    def wants_rebase(self) -> bool:
        """Whether so many updates have piled up that an engine should be rebased on this topology."""
        return max(self.network.z1.rank, self.network.z0.rank) > _MAX_RANK

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def options(self) -> ProtectionOptions:
        return self.stored.options

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.network.networks.impedances.assumptions

    @cached_property
    def ok(self) -> Bools:
        return np.asarray(self.status == RelayStatus.OK)

    @cached_property
    def assumed(self) -> Bools:
        return np.asarray(self.network.bus_assumed[self.layout.bus] & self.ok)

    @cached_property
    def source_ratio(self) -> Floats:
        return np.asarray(np.abs(self.quantities.zs1_ohm) / np.abs(self.layout.line_ohm))

    @cached_property
    def elements(self) -> Elements:
        """The calculated zones in each relay's own shapes, by relay."""
        return calculated_elements(self.layout, np.arange(len(self.status)), self.zones, self.options)

    @cached_property
    def causes(self) -> Causes:
        return Causes(self.layout, self.normal_network, self.network.topology)

    @cached_property
    def converter_share(self) -> Floats:
        """The part of each relay's current, for a fault at its far bus, that converters drive.

        With only their Norton currents injected the voltages are U, and the fault leaves Up - Un Zpn/Znn at the relay.
        All sources together leave 1 - Zpn/Znn, and Zpn/Znn = ZS1/(ZS1 + ZL).
        """
        topology, layout = self.network.topology, self.layout
        converters = np.flatnonzero((self.grid.generators.kind == "converter") & topology.generator_on)
        if not len(converters):
            return np.zeros(len(self.status))
        currents = np.zeros(len(topology.bus_of), dtype=np.complex128)
        np.add.at(
            currents, topology.generator_bus[converters], self.network.networks.impedances.generator_y1[converters]
        )
        voltage = self.network.z1.solve(currents)[topology.bus_of]
        near, far = voltage[layout.bus], voltage[layout.far_bus]
        driven = near * layout.line_ohm + (near - far) * self.quantities.zs1_ohm
        if len(rows := np.flatnonzero(layout.on_tapped_line)):
            # Only the first section carries the relay's current.
            start = layout.own_end[rows]
            drop = (near[rows] - voltage[layout.section_far_bus[start]]) * topology.branch_on[layout.line[rows]]
            loop_ohm = self.quantities.zs1_ohm[rows] + layout.line_ohm[rows]
            driven[rows] = (far[rows] + drop * loop_ohm / (layout.z[start] * layout.ohm[rows])) * layout.line_ohm[rows]
        return np.asarray(np.abs(driven) / np.abs(layout.line_ohm))

    @cached_property
    def flags(self) -> dict[str, Bools]:
        layout, quantities, options = self.layout, self.quantities, self.options
        overlapped = picked(layout.relay_at, quantities.limiting_end, -1)
        rows = np.arange(len(self.status))
        flags = {
            "neighbour_graded": quantities.graded_by_time & picked(quantities.graded_by_time, overlapped, False),
            "converter_fed": self.converter_share > options.converter_share,
            "negative_reactance": self._beside_negative_reactance() | (quantities.zs1_ohm.imag < 0),
            "high_sir": self.source_ratio > options.high_sir,
            "no_earth_source": np.isnan(quantities.zs0_ohm),
            "tower_uncovered": self.zones.rpe_ohm[:, 1] < tower_ohm(layout, rows, options),
            "load_limited": quantities.load_limited,
            "unrated": np.isinf(load_ohm(layout, rows, options)),
            "zone1_changed": self.changes.zone1_warning,
            "zone2_short": layout.on_tapped_line & (quantities.limit == Limit.MOST),
            **self._scheme_flags(),
        }
        return {name: mask & self.ok for name, mask in flags.items()}

    def _scheme_flags(self) -> dict[str, Bools]:
        """What one terminal does holds for all relays of its line."""
        grid, schemes = self.grid, self.grid.relay_schemes
        if not (self.layout.has_sections or len(schemes)):
            return {}
        line = grid.lines.line_of[self.layout.line]
        outfeed = self.quantities.outfeed
        unfed = np.isin(line, line[self.status == RelayStatus.NO_SOURCE])
        needs_sources = (schemes.kind == "putt") | ((schemes.kind == "pott") & (schemes.echo != "weak"))
        return {
            "outfeed": outfeed,
            "permissive_defeated": unfed & picked(needs_sources, grid.relay_scheme, False),
            "blocking_defeated": outfeed & picked(schemes.kind == "blocking", grid.relay_scheme, False),
        }

    @cached_property
    def doubtful(self) -> Bools:
        return np.asarray(np.any([self.flags[name] for name in LOW_CONFIDENCE], axis=0))

    def low_confidence(self, row: int) -> bool:
        return bool(self.doubtful[row])

    def change_pct(self, row: int) -> dict[str, float]:
        return dict(zip(CHANGE_NAMES, self.changes.pct[row].tolist(), strict=True))

    @cached_property
    def scheme_checks(self) -> SchemeChecks:
        """The checks between the ends of each scheme that apply in this topology."""
        return scheme_checks(self.stored, self.network.topology.closed, self.ok)

    def standing_overlaps(self, groups: Ints) -> Overlaps:
        """The overlaps that no scheme makes harmless, with each relay in its group of `groups`."""
        if not len(self.grid.relay_schemes):
            return self.overlaps
        closed = self.network.topology.closed
        return self.overlaps.with_schemes(cleared_at_once(self.stored, closed, self.ok, self.passes_own_checks, groups))

    def check_results(self, row: int, group: int, groups: Ints) -> list[ZoneCheck]:
        """The checks of one stored group, worst first, with each relay of the grid in its group of `groups`."""
        quantities, overlaps = self.quantities.take(np.array([row])), self.standing_overlaps(groups)
        return check_results(self.stored, quantities, overlaps, self.scheme_checks, row, group, groups)

    def record(self, row: int) -> dict[str, Any]:
        """One relay's results, as `settings --json` prints them. What is missing is None or NaN."""
        layout, quantities, ok = self.layout, self.quantities, bool(self.ok[row])
        element, outage = quantities.limiting_end[row], quantities.limiting_outage[row]
        parallel = quantities.parallel[row]
        return {
            "id": self.grid.relays.id[row],
            "status": RelayStatus(self.status[row]).name.lower(),
            "line_ohm": complex(layout.line_ohm[row]),
            **{name: getattr(quantities, name)[row].item() for name in _QUANTITIES},
            "sir": float(self.source_ratio[row]),
            "rule": RULES[quantities.rule[row]] if ok else None,
            **self.zones.record(row),
            "graded_by_time": bool(quantities.graded_by_time[row]) if ok else None,
            "limit": Limit(quantities.limit[row]).name.lower() if ok else None,
            "limit_element": layout.name(element) if element >= 0 else None,
            "limit_outage": layout.name(outage) if outage >= 0 else None,
            "parallel": Parallel(parallel).name.lower() if parallel > Parallel.NONE else None,
            "change_pct": self.change_pct(row) if ok else None,
            "earth_reach_pct": float(self.changes.earth_reach_pct[row]),
            "band": int(self.changes.band[row]) if ok else None,
            "assumed": bool(self.assumed[row]),
            "low_confidence": self.low_confidence(row),
            "flags": [name for name, mask in self.flags.items() if mask[row]],
            **self._build(row),
        }

    def _build(self, row: int) -> dict[str, Any]:
        """What the relay and its line are made of."""
        grid, layout, scheme = self.grid, self.layout, self.grid.relay_scheme[row]
        is_plain = not (self.ok[row] and self._is_shaped[row])
        return {
            "terminals": grid.breakers.id[layout.terminals(row)].tolist(),
            "sections": grid.branches.id[layout.sections(row)].tolist(),
            "breakers": grid.breakers.id[list(stations_of(grid).breakers_of(int(layout.own_end[row])))].tolist(),
            "main": 2 if grid.relays.main_1[row] else 1,
            "scheme": grid.relay_schemes.kind[scheme] if scheme >= 0 else None,
            "channel": grid.relay_schemes.id[scheme] if scheme >= 0 else None,
            "zones": None
            if is_plain
            else [self.elements.record(each) for each in self.elements.of_owner(row).tolist()],
        }

    @cached_property
    def _is_shaped(self) -> Bools:
        """Per relay: its calculated zones are more than three quadrilaterals."""
        return np.asarray(self.layout.shapes.any(axis=1) | needs_reverse_zone(self.grid))

    def _beside_negative_reactance(self) -> Bools:
        """A series capacitor at any bus of the line. A star leg is no such thing, whatever its sign."""
        topology, branches = self.network.topology, self.grid.branches
        negative = np.flatnonzero(topology.branch_on & (branches.x_pu < 0))
        negative = negative[self.grid.buses.kind[branches.to_bus[negative]] != "star"]
        at_bus = np.zeros(len(topology.bus_of), dtype=bool)
        at_bus[topology.from_bus[negative]] = at_bus[topology.to_bus[negative]] = True
        beside = at_bus[topology.from_bus] | at_bus[topology.to_bus]
        if self.layout.has_sections:
            beside = self.grid.lines.sections_with(beside)
        return np.asarray(beside[self.layout.line])


_QUANTITIES = ("i3ph_ka", "ipn_ka", "ishn_ka", "zs1_ohm", "zs0_ohm", "x2_rule_ohm")
