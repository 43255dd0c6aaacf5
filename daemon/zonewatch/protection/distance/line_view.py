"""A relay's own line in its R-X plane: each section's impedance, and where the relay sees three-phase faults on it.

For a fault at m along a section pq, the bus impedance matrix gives Zkf = (1 - m) Zkp + m Zkq for any bus k, and
Zff = (1 - m) Zpf + m Zqf + m (1 - m) Zsection. The voltage at k is then 1 - Zkf/Zff.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.records.routes import Route, other_end, routes_from
from zonewatch.grid.arrays import Complexes
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.compensation import NO_CURRENT
from zonewatch.protection.distance.settings import DistanceSettings

_PLACES = np.linspace(0, 1, 11)


@dataclass(frozen=True, eq=False)
class SectionView:
    id: str
    end_bus: str
    ends_ohm: tuple[complex, complex]
    """The impedances of the way from the relay to its two ends."""
    seen_ohm: Complexes
    """With the present infeed, at every tenth of it. NaN where the relay has no current."""


def sections_in_view(settings: DistanceSettings, row: int) -> list[SectionView]:
    """Those that are in service, the relay's own first."""
    grid, topology = settings.grid, settings.network.topology
    routes = routes_from(Snapshot.normal(grid).with_closed(topology.closed), int(grid.relay_breaker[row]))
    ways = dict.fromkeys(route[: count + 1] for route in routes for count in range(len(route)))
    return [_view(settings, row, way) for way in ways if topology.branch_on[np.mod(way, len(grid.branches))].all()]


def _view(settings: DistanceSettings, row: int, way: Route) -> SectionView:
    """Of the last section of a way from the relay."""
    grid, ohm = settings.grid, settings.layout.ohm[row]
    z_pu = settings.layout.z[list(way)]
    buses = grid.breakers.bus[[way[0], other_end(grid, way[0]), way[-1], other_end(grid, way[-1])]]
    seen_pu = _PLACES * z_pu[0] if len(way) == 1 else _seen_pu(settings, buses.tolist(), z_pu[0], z_pu[-1])
    ends_ohm = complex(z_pu[:-1].sum() * ohm), complex(z_pu.sum() * ohm)
    return SectionView(
        grid.branches.id[way[-1] % len(grid.branches)], grid.bus_label(buses[3]), ends_ohm, seen_pu * ohm
    )


def _seen_pu(settings: DistanceSettings, buses: list[int], own_pu: complex, faulted_pu: complex) -> Complexes:
    """`buses` are the ends of the relay's own section, and then those of the faulted one."""
    bus_of, m = settings.network.topology.bus_of, _PLACES
    at = bus_of[buses]
    from_p, from_q = (settings.network.z1.solve((np.arange(len(bus_of)) == bus) + 0j)[at] for bus in at[2:])
    near, next_bus, p, q = np.outer(from_p, 1 - m) + np.outer(from_q, m)
    at_fault = (1 - m) * p + m * q + m * (1 - m) * faulted_pu
    share = (next_bus - near) / own_pu
    return np.asarray((at_fault - near) / np.where(np.abs(share) > NO_CURRENT, share, np.nan))
