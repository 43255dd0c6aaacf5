"""The outages of a topology, and the states that each passes through on its way back into service."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.labels import breaker_label
from zonewatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class ReturnState:
    closed: Bools
    words: str
    """Such as "with line 4-25-1 live from Hama only"."""
    in_service: bool


@dataclass(frozen=True, eq=False)
class OpenOutage:
    """A piece of plant that is out against its normal state."""

    opened: Ints
    """Its breakers that are normally closed, and open now."""
    states: list[ReturnState]
    """Live from each of its stations alone, and then back in service."""


def open_outages(topology: Topology, normal: Topology) -> list[OpenOutage]:
    """Open breakers belong together if they switch one branch or transformer, or its bays in a node-breaker model."""
    grid, breakers = topology.grid, topology.grid.breakers
    abnormal = topology.closed != normal.closed
    plant = _plant_of(topology)
    is_earthing = np.zeros(len(breakers), dtype=bool)
    is_earthing[breakers.earthing] = True
    opened = np.flatnonzero((abnormal & normal.closed)[: breakers.earthing.start])
    is_real = np.append(grid.lines.has_breaker, np.ones(len(breakers) - breakers.generators.start, dtype=bool))
    outages = _lost_channels(topology, normal)
    for each in np.unique(plant[opened]).tolist():
        own = opened[plant[opened] == each]
        back = topology.closed.copy()
        back[own], back[is_earthing & abnormal & (plant == each)] = True, False
        ends = np.flatnonzero((plant == each) & normal.closed)
        ends = ends[ends < breakers.generators.start] if own[0] < breakers.generators.start else own
        ends = ends[(grid.buses.kind[breakers.bus[ends]] != "star") & is_real[ends]]
        station, label = normal.bus_of[breakers.bus[ends]], breaker_label(grid, int(np.argmax(plant == each)))
        states = []
        for bus in np.unique(station).tolist() if len(set(station.tolist())) > 1 else []:
            closed = back.copy()
            closed[ends[station != bus]] = False
            if not np.array_equal(closed, topology.closed):
                states.append(ReturnState(closed, f"with {label} live from {grid.bus_label(bus)} only", False))
        outages.append(OpenOutage(own, [*states, ReturnState(back, f"with {label} back in service", True)]))
    return outages


def _lost_channels(topology: Topology, normal: Topology) -> list[OpenOutage]:
    """Nobody chooses when a channel comes back, so advice must do no harm then, as with a line live from one end."""
    grid, outages = topology.grid, []
    first = grid.breakers.channels.start
    for channel in (first + np.flatnonzero((normal.closed & ~topology.closed)[first:])).tolist():
        closed = topology.closed.copy()
        closed[channel] = True
        state = ReturnState(closed, f"with {breaker_label(grid, channel)} back", in_service=False)
        outages.append(OpenOutage(np.array([channel]), [state]))
    return outages


def _plant_of(topology: Topology) -> Ints:
    """Per breaker, a number for the plant that it switches. Busbars part one piece of plant from the next."""
    grid, breakers = topology.grid, topology.grid.breakers
    count, ends = len(breakers), np.arange(len(grid.branches))
    breaker = np.concatenate([np.arange(breakers.earthing.start), np.arange(count)[breakers.switches]])
    bus = np.concatenate([breakers.bus[: breakers.earthing.start], grid.switches.to_bus])
    inner = grid.buses.kind[bus] != "bus"
    inner[: breakers.generators.start] |= ~grid.lines.has_breaker
    a = np.concatenate([breaker[inner], ends, np.arange(count)[breakers.earthing]])
    b = np.concatenate([count + bus[inner], ends + len(ends), grid.earthing_switches.branch])
    return components(count + len(grid.buses), a, b)[:count]
