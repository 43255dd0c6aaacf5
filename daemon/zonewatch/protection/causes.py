"""Which of the breakers that are not in their normal state matter to a relay."""

from __future__ import annotations

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.protection.layout import RelayLayout

_NAMED_SHARE = 0.2
"""An element is named where its effect is at least this share of the greatest."""
_MAX_NAMED = 3
_MIN_EFFECT = 1e-4
_FEW_TERMINALS = 64
"""Up to this many, one solve for each serves all relays. Beyond it, each relay solves for its own buses."""


class Causes:
    """Ranks the switched elements for a relay, each by what it alone would do to the normal network."""

    def __init__(self, layout: RelayLayout, normal: FaultNetwork, topology: Topology) -> None:
        grid, self._layout, self._normal = layout.grid, layout, normal
        parts, count = grid.breakers, len(grid.branches)
        self._breakers = breakers = np.flatnonzero(topology.closed != parts.normally_closed)
        self._branch = np.full(len(parts), -1)
        self._branch[: 2 * count], self._branch[parts.earthing] = (
            np.tile(np.arange(count), 2),
            grid.earthing_switches.branch,
        )
        self._branch[parts.channels] = grid.relay_schemes.line
        self._branch = self._branch[breakers]
        self._element = np.where(breakers < 2 * count, self._branch, breakers)
        far_bus = np.concatenate([grid.branches.to_bus, grid.branches.from_bus, grid.generators.bus])
        far_bus = np.concatenate([far_bus, grid.switches.to_bus, grid.earthing_switches.bus, parts.bus[parts.channels]])
        self._i, self._j = (normal.topology.bus_of[bus[breakers]] for bus in (parts.bus, far_bus))
        self._is_generator = (breakers >= parts.generators.start) & (breakers < parts.generators.stop)
        self._is_channel = breakers >= parts.channels.start
        self._carries = breakers < parts.earthing.start
        """Neither an earthing switch nor a channel."""

        # Removing z between i and j adds w w^T / (z - w[i] + w[j]) to Z, with w = Z[:, i] - Z[:, j]; adding it, -z.
        zbus, has_z = normal.z1, breakers < parts.generators.stop
        own_z = layout.z.copy()
        own_z[: 2 * count] = np.tile(normal.networks.impedances.branch_z1, 2)
        z = np.zeros(len(breakers), dtype=np.complex128)
        z[has_z] = own_z[breakers[has_z]] * np.where(topology.closed[breakers[has_z]], -1, 1)
        zii, zjj = zbus.diagonal[self._i], zbus.diagonal[self._j]
        rest = np.abs(z - np.where(self._is_generator, zii, zii + zjj - 2 * zbus.at(self._i, self._j)))
        # A bridge, and a switch that splits a bus, have no such term: they count as the loss of their whole bus.
        self._whole_bus = rest <= 1e-6 * np.maximum(np.abs(z), np.abs(zii))
        self._gain = 1 / np.where(self._whole_bus, np.abs(zii), rest)

    def of(self, row: int) -> Ints:
        """The breakers' numbers, most telling first."""
        if len(np.unique(self._element)) <= 1:
            return self._breakers
        effect = self._effect(row)
        order = np.argsort(-effect, kind="stable")
        order = order[effect[order] >= _NAMED_SHARE * effect[order[0]]]
        named = list(dict.fromkeys(self._element[order].tolist()))[:_MAX_NAMED]
        return np.asarray(self._breakers[order[np.isin(self._element[order], named)]])

    def reach(self, row: int) -> bool:
        """Whether any of them makes a difference to the relay at all."""
        return bool(len(self._breakers)) and bool(self._effect(row).max() >= _MIN_EFFECT)

    def _effect(self, row: int) -> Floats:
        """The relative change of the fault levels beyond the relay, and of its share in them; 1 for what adjoins."""
        layout, zbus, topology = self._layout, self._normal.z1, self._normal.topology
        p, n = topology.bus_of[[layout.bus[row], layout.far_bus[row]]]
        beyond = np.union1d(topology.to_bus[topology.from_bus == n], topology.from_bus[topology.to_bus == n])
        buses, terminals = np.array([p, n, *beyond[beyond != p]]), np.concatenate([self._i, self._j])
        here, there = np.repeat(buses, len(terminals)), np.tile(terminals, len(buses))
        z = zbus.solved_at(*((here, there) if len(terminals) <= _FEW_TERMINALS else (there, here)))
        z = z.reshape(len(buses), 2, -1)
        w = z[:, 0] - z[:, 1] * ~(self._is_generator | self._whole_bus)
        znn, at_faults = zbus.diagonal[n], np.abs(w[1:]).max(axis=0)
        drop = max(abs(znn - zbus.at(buses[:1], buses[1:2])[0]), 1e-6 * abs(znn))
        effect = np.minimum(self._gain * at_faults * (np.abs(w[1]) / abs(znn) + np.abs(w[1] - w[0]) / drop), 1.0)
        couplings = layout.grid.couplings
        own = layout.sections(row)
        coupled = np.append(
            couplings.branch_b[np.isin(couplings.branch_a, own)], couplings.branch_a[np.isin(couplings.branch_b, own)]
        )
        adjoins = self._adjoins(row, n) | (np.isin(self._branch, coupled) & ~self._is_channel)
        return np.where(adjoins, 1.0, effect * self._carries)

    def _adjoins(self, row: int, far_bus: int) -> Bools:
        """What is at a far bus of the relay's line; and any part or channel of that line and of the next ones."""
        layout, topology = self._layout, self._normal.topology
        buses = [far_bus]
        if layout.normal_paths is not None:
            buses += [leg.far_bus for leg in layout.normal_paths.of(int(layout.own_end[row])).legs if not leg.is_open]
        adjoins = (np.isin(self._i, buses) | np.isin(self._j, buses)) & self._carries
        if not (layout.has_sections or self._is_channel.any()):
            return np.asarray(adjoins)
        line_of = layout.grid.lines.line_of
        near = line_of[np.isin(topology.from_bus, buses) | np.isin(topology.to_bus, buses)]
        on_near_line = (self._branch >= 0) & np.isin(line_of[self._branch], near)
        return np.asarray(adjoins | (on_near_line & (self._carries | self._is_channel)))
