"""Zones of protection: which breakers may rightly open for a fault.

From the fault, the zone spreads over lines and buses until it meets protection that looks towards the fault. Past a
failed relay or breaker it spreads on in the same way, and that is the backup zone; but not past a breaker with
breaker-failure protection, which remote relays must wait for. Plant that has no relay in the tables is taken to have
protection of its own: every generator and transformer, and a line with a fuse or breaker in `device_at_from` or
`device_at_to`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.stations import stations_of
from zonewatch.grid.topology import Topology
from zonewatch.protection.coordination.faults import NONE, FaultCases
from zonewatch.protection.coordination.openings import Openings
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.rows import among, members


@dataclass(frozen=True, eq=False)
class ProtectionZone:
    """Lists of ports, which are numbered as the breakers are."""

    ports: list[int]
    """All that may rightly open."""
    guards: list[int]
    """Those on its border whose relays look towards the fault."""
    relays: list[int]
    """Those relays, by their own numbers."""
    assumed: dict[int, float]
    """Those on its border with no relay in the tables, and when they are taken to be tripped."""
    by_distance: bool
    """Not only overcurrent relays guard it."""
    slow_s: float


class ZoneMap:
    """Finds the zones in one topology, and remembers them. Nodes are numbered as faulted elements are."""

    def __init__(self, scheme: RelayScheme, topology: Topology, openings: Openings) -> None:
        grid, options = topology.grid, scheme.options
        self._openings = openings
        self._in_bays = stations_of(grid).in_bays
        self._scheme, self._count = scheme, len(grid.branches)
        self._bus = np.concatenate([topology.from_bus, topology.to_bus, topology.generator_bus])
        bypassed = np.tile(topology.from_bus == topology.to_bus, 2)
        self._closed = topology.closed[: len(self._bus)] & np.append(~bypassed, grid.generators.is_source)
        self._by_bus = np.argsort(self._bus, kind="stable")
        self._starts = np.searchsorted(self._bus[self._by_bus], np.arange(len(grid.buses) + 1))

        self._looking: list[dict[int, list[int]]] = [{}, {}]
        """[the fault lies behind the port][port]: the relays that look towards it."""
        for at_port, looks in zip(self._looking, (scheme.looks_in, scheme.looks_back), strict=True):
            for relay in np.flatnonzero(looks).tolist():
                at_port.setdefault(int(scheme.port[relay]), []).append(relay)
        self._has_distance = np.zeros(len(self._bus), dtype=bool)
        self._has_distance[scheme.port[: scheme.distance_count]] = scheme.present[: scheme.distance_count]

        at_ends = scheme.has_relay[: 2 * self._count]
        bare = np.tile(~at_ends.reshape(2, -1).any(axis=0), 2)
        transformer = bare & np.tile(~grid.branches.is_line, 2) & (grid.buses.kind[self._bus[: len(bare)]] != "star")
        devices = np.concatenate([grid.branches.device_at_from, grid.branches.device_at_to])
        self._assumed_s = np.full((2, len(self._bus)), np.nan)
        """[the fault lies behind the port, port]"""
        self._assumed_s[0, np.flatnonzero(~at_ends & np.isin(devices, ["fuse", "breaker"]))] = 0.0
        self._assumed_s[:, np.flatnonzero(transformer)] = options.assumed_main_s
        self._assumed_s[1, len(bare) :] = options.assumed_main_s
        self._found: dict[tuple[int, bool, int, int], ProtectionZone] = {}

    def of(self, faults: FaultCases) -> tuple[Ints, list[ProtectionZone]]:
        """The different zones of these faults, and each fault's place among them."""
        columns = faults.element, faults.to_earth, faults.failed_breaker, faults.failed_relay
        sizes = self._count + len(self._starts), 2, len(self._scheme.grid.breakers) + 1, len(self._scheme.ids) + 1
        keys = np.ravel_multi_index(columns, sizes, mode="wrap")
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        return place, [self.zone(*each) for each in zip(*(column[first].tolist() for column in columns), strict=True)]

    def guards_of(self, faults: FaultCases) -> tuple[Ints, Ints]:
        """Every pair of a fault's row and a port whose relays guard its zone."""
        zone, zones = self.of(faults)
        owner, port = flattened([each.guards for each in zones])
        fault, row = members(owner, zone)
        return fault, port[row]

    def guards(self, faults: FaultCases, rows: Ints, ports: Ints) -> Bools:
        """Whether each of these ports guards the zone of the fault in that row."""
        fault, port = self.guards_of(faults)
        return among(rows * len(self._bus) + ports, fault * len(self._bus) + port)

    def zone(self, element: int, earth: bool, breaker: int = NONE, relay: int = NONE) -> ProtectionZone:
        """`breaker`, a real one, and `relay` have failed."""
        if (key := (element, earth, breaker, relay)) not in self._found:
            self._found[key] = self._backed_up(element, earth, breaker) or self._spread(*key)
        return self._found[key]

    def _backed_up(self, element: int, earth: bool, breaker: int) -> ProtectionZone | None:
        """The zone where breaker-failure protection stands in for this breaker; None where it does not."""
        if breaker == NONE or not self._openings.has_failure_protection:
            return None
        main, openings = self.zone(element, earth), self._openings
        for port in main.guards:
            if openings.failure_s[port] > 0 and self._has_failed(port, breaker):
                ports = dict.fromkeys([*main.ports, *openings.opened_anyway(breaker, port)])
                return replace(main, ports=list(ports), slow_s=np.inf)
        return None

    def _has_failed(self, port: int, breaker: int) -> bool:
        return breaker in self._in_bays.get(port, (port,))

    def _spread(self, element: int, earth: bool, breaker: int, relay: int) -> ProtectionZone:
        options, count = self._scheme.options, self._count
        ports, guards, relays, assumed = list[int](), [], [], dict[int, float]()
        reached, waiting = {element}, [element]
        while waiting:
            node = waiting.pop()
            behind = int(node >= count)
            at_node = (
                self._by_bus[self._starts[node - count] : self._starts[node - count + 1]].tolist()
                if behind
                else [node, node + count]
            )
            for port in at_node:
                if not self._closed[port] or port in ports:
                    continue
                ports.append(port)
                beyond = port % count if behind else count + int(self._bus[port])
                looking = [each for each in self._looking[behind].get(port, []) if each != relay]
                looking = [each for each in looking if earth or not self._scheme.measures_earth[each]]
                if looking and not self._has_failed(port, breaker):
                    guards.append(port)
                    relays += looking
                elif (time_s := self._assumed_s[behind, port]) >= 0:
                    assumed[port] = float(time_s)
                elif beyond not in reached:
                    reached.add(beyond)
                    waiting.append(beyond)
        by_distance = not guards or bool(self._has_distance[guards].any())
        slow_s = options.slow_s if by_distance else options.overcurrent_slow_s
        if breaker == relay == NONE:
            return ProtectionZone(ports, guards, relays, assumed, by_distance, slow_s)
        main = self.zone(element, earth)
        if set(main.guards) <= set(guards):
            return main
        assumed = dict.fromkeys(assumed, options.assumed_backup_s) | main.assumed
        return ProtectionZone(ports, guards, relays, assumed, by_distance, np.inf)


def flattened(lists: list[list[int]]) -> tuple[Ints, Ints]:
    """For each item of each list: the list's number, and the item."""
    owner = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    return owner, np.array([item for each in lists for item in each], dtype=np.intp)


def assumed_trips(zones: list[ProtectionZone]) -> tuple[Ints, Ints, Floats]:
    """The zone's number, the port and the time of each trip by protection that is not in the tables."""
    owner, port = flattened([list(zone.assumed) for zone in zones])
    return owner, port, np.array([time_s for zone in zones for time_s in zone.assumed.values()], dtype=float)
