"""Teleprotection and line differential: which relays trip at once, given what the line's other ends see.

    scheme      an end sends                                    it trips on its overreaching zone and
    PUTT        while its zone 1 has picked up                  a signal from any other end
    POTT        while its overreaching zone has, or as an echo  a signal from every other end
    blocking    while only a reverse zone has                   no signal, after a short wait

Settings are numbered as in `RelayScheme`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.protection.coordination.faults import FaultCases
from zonewatch.protection.distance.shaping import scheme_pairs
from zonewatch.protection.rows import ArrayRows, among, members


@dataclass(frozen=True, eq=False)
class Starts(ArrayRows):
    """The zones that a scheme listens to, per reading of a relay: whether each has picked up."""

    underreach: Bools
    overreach: Bools
    reverse: Bools


@dataclass(frozen=True, eq=False)
class SchemeInputs:
    """One step of some faults. The first three are per reading, and the others per fault."""

    fault: Ints
    setting: Ints
    starts: Starts
    faults: FaultCases
    opened: Ints
    """[fault, any]: the ports that have opened."""
    open_before: Bools
    """Per port: it was open before the fault."""
    overreached_before: Ints
    """As `Teleprotection.keys`: whose overreaching zone had picked up in the step before."""


class Teleprotection:
    """The schemes of one grid, in every topology."""

    def __init__(self, grid: Grid, modes: Texts, relay_s: float) -> None:
        """`modes` is [relay, group - 1]: each group's `teleprotection`."""
        self._grid, self._schemes, self._scheme = grid, grid.relay_schemes, grid.relay_scheme
        self._width, self._settings = modes.shape[1], modes.size
        self._sends, self._trips = (modes != "off").ravel(), (modes == "on").ravel()
        self._a, self._b = scheme_pairs(grid)
        self._is = {kind: self._schemes.kind == kind for kind in ("putt", "pott", "blocking", "differential")}
        self._echoes_open, self._echoes_weak = self._schemes.echo != "none", self._schemes.echo == "weak"
        self._delay_s = relay_s + np.where(self._is["blocking"], self._schemes.wait_s, self._schemes.delay_s)

    def keys(self, fault: Ints, setting: Ints) -> Ints:
        return fault * self._settings + setting

    def delay_s(self, setting: Ints) -> Floats:
        """From the start of a step to the trip command."""
        return np.asarray(self._delay_s[self._scheme[setting // self._width]])

    def trips_by_it(self, setting: int) -> bool:
        """Whether that group lets its relay trip by the scheme."""
        return bool(self._trips[setting])

    def listening(self, inputs: SchemeInputs) -> tuple[Ints, Ints, Ints]:
        """The readings that would trip with the right signals; and pairs of a place among those and another end."""
        rows = np.flatnonzero(inputs.starts.overreach)
        rows = rows[self._trips[inputs.setting[rows]]]
        rows = rows[~self._is["differential"][self._scheme[inputs.setting[rows] // self._width]]]
        place, pair = members(self._a, inputs.setting[rows] // self._width)
        return rows, place, self._b[pair]

    def involved(self, inputs: SchemeInputs) -> tuple[Ints, Ints]:
        """Pairs of a fault and a relay: all those of each scheme with signals in which a zone has picked up."""
        rows = np.flatnonzero(np.any(inputs.starts.arrays(), axis=0))
        relay = inputs.setting[rows] // self._width
        place, pair = members(self._a, relay)
        keys = inputs.fault[rows[place]] * len(self._scheme) + np.array([self._a[pair], self._b[pair]])
        fault, relay = np.divmod(np.unique(keys), len(self._scheme))
        signals = ~self._is["differential"][self._scheme[relay]]
        return fault[signals], relay[signals]

    def signal(self, topology: Topology, inputs: SchemeInputs, fault: Ints, setting: Ints) -> Bools:
        """Whether the relay in each of these settings gets a signal through, for that fault."""
        relay, starts = setting // self._width, inputs.starts
        scheme, wanted, keys = self._scheme[relay], self.keys(fault, setting), self.keys(inputs.fault, inputs.setting)
        underreach, overreach, reverse = (among(wanted, keys[started]) for started in starts.arrays())
        echo = self._echoes_open[scheme] & self._is_open(inputs, fault, relay)
        echo |= self._echoes_weak[scheme] & ~reverse
        lingers = ~self._schemes.reversal_guard[scheme] & among(wanted, inputs.overreached_before)
        kinds = [self._is["putt"][scheme], self._is["pott"][scheme]]
        sent = np.select(kinds, [underreach, overreach | echo | lingers], reverse & ~overreach)
        works = self._sends[setting] & (relay != inputs.faults.failed_relay[fault])
        return np.asarray(sent & works & self._channel_up(topology)[scheme])

    def released(self, topology: Topology, setting: Ints, place: Ints, signal: Bools) -> Bools:
        """Per listening setting, whether it may trip. `place` and `signal` are per other end."""
        scheme = self._scheme[setting // self._width]
        received, ends = np.bincount(place, signal, len(setting)), np.bincount(place, minlength=len(setting))
        enabled = self._channel_up(topology)[scheme] | ~self._schemes.off_when_lost[scheme]
        kinds = [self._is["putt"][scheme], self._is["pott"][scheme]]
        return np.asarray(np.select(kinds, [received > 0, received == ends], (received == 0) & enabled))

    def differential(self, topology: Topology, inputs: SchemeInputs, amperes: Floats) -> tuple[Ints, Ints]:
        """Pairs of a fault and a relay that trips for it. `amperes` is its first current; 0 once it has ended."""
        grid, lines, faults = self._grid, self._grid.lines, inputs.faults
        relays = np.flatnonzero(np.append(self._is["differential"] & self._channel_up(topology), False)[self._scheme])
        line = lines.line_of[grid.relay_branch[relays]]
        order = np.argsort(line, kind="stable")
        row, place = members(line[order], lines.line_of_element[faults.element])
        relay = relays[order[place]]
        scheme, failed = self._scheme[relay], faults.failed_relay[row]
        whole = ~np.isin(failed, relays) | (self._scheme[failed.clip(0, len(self._scheme) - 1)] != scheme)
        trips = whole & ~self._is_open(inputs, row, relay) & (amperes[row] > self._schemes.pickup_a[scheme])
        return row[trips], relay[trips]

    def _channel_up(self, topology: Topology) -> Bools:
        return topology.closed[self._grid.breakers.channels]

    def _is_open(self, inputs: SchemeInputs, fault: Ints, relay: Ints) -> Bools:
        port = self._grid.relay_breaker[relay]
        return np.asarray(inputs.open_before[port] | (inputs.opened[fault] == port[:, None]).any(axis=1))
