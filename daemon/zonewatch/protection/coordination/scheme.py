"""All relays of a grid with all their groups, and which of their stages pick up for what they are given.

The relays are numbered together: the distance relays, then the overcurrent relays. A setting is one group of one relay,
numbered relay x width + group - 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.impedances import base_ka, base_ohm
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.relay_zones import MAX_ZONES
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.phasors import RelayPhasors
from zonewatch.protection.coordination.shaped import ShapedZones
from zonewatch.protection.coordination.teleprotection import Starts, Teleprotection
from zonewatch.protection.distance.characteristic import Zones, inside
from zonewatch.protection.distance.resistive import WARRINGTON, plain_zones, tower_ohm
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout, star_delta_sides
from zonewatch.protection.overcurrent.settings import OvercurrentSettings
from zonewatch.protection.rows import ArrayRows

STAGES = (
    "assumed",
    *(f"zone {zone}" for zone in range(1, MAX_ZONES + 1)),
    *("timed", "instantaneous", "teleprotection", "differential", "signal", "breaker failure"),
)
ASSUMED, ZONE1, ZONE2, ZONE3, ZONE4, ZONE5, TIMED, INSTANTANEOUS, TELEPROTECTION, DIFFERENTIAL, SIGNAL = range(11)
"""SIGNAL is no trip: it marks an idle group that would have sent another signal than the active one."""
BREAKER_FAILURE = SIGNAL + 1
_ON_THE_BORDER = 1e-6
"""A fault at the very end of a zone is inside it, so that rounding does not decide."""
_TILT = 0.15
"""By this share of a zone's width, infeed at another angle may make a resistive fault look nearer."""
_OVER_SEQUENCE_CURRENT = 3.0
"""No phase or residual current is more than this many times that of a sequence network that carries the fault alone."""


@dataclass(frozen=True, eq=False)
class RelayReadings(ArrayRows):
    """What each setting measures. Ohms are NaN for an overcurrent relay, and where there is too little current."""

    pair: Ints
    """The row among the phasors."""
    setting: Ints
    seen_ohm: Complexes
    earth_loop: Bools
    amperes: Floats
    """For a directional overcurrent relay, 0 where the current flows the other way."""
    current_pu: Complexes
    """That of a distance relay's loop, without the earth compensation."""

    @classmethod
    def unmeasured(cls, pair: Ints, setting: Ints, amperes: Floats, earth: Bools) -> RelayReadings:
        """For relays that measure no impedance."""
        nothing = np.full(len(pair), np.nan, dtype=np.complex128)
        return cls(pair, setting, nothing, earth, amperes, nothing)


@dataclass(frozen=True, eq=False)
class Pickups(ArrayRows):
    """The stages that have picked up, and how long each takes from rest."""

    reading: Ints
    stage: Ints
    delay_s: Floats


class RelayScheme:
    """The protection of one grid. It is immutable, and holds for every topology."""

    def __init__(
        self,
        layout: RelayLayout,
        stored: StoredGroups,
        overcurrent: OvercurrentSettings | None,
        options: CoordinationOptions,
    ) -> None:
        """`overcurrent` is for the normal topology. Unknown groups are taken to be the normal settings."""
        self.grid, self.options = grid, _ = layout.grid, options
        self.distance_count, self._overcurrent = len(grid.relays), overcurrent
        self.ids = np.concatenate([grid.relays.id, grid.overcurrent_relays.id])
        self.port = np.append(layout.own_end, overcurrent.survey.layout.own_end if overcurrent else []).astype(np.intp)
        self.width = max(stored.width, overcurrent.stored.stand_in if overcurrent else 0)
        self.has = np.zeros((len(self.ids), self.width), dtype=bool)
        """[relay, group - 1]: the group is in the tables."""
        self.has[: self.distance_count, : stored.width] = stored.has
        if overcurrent:
            self.has[self.distance_count :, : overcurrent.stored.stand_in] = overcurrent.stored.has[:, :-1]
        self.known = np.asarray(self.has.any(axis=1))
        self.present = np.append(self._distance_present(layout), np.ones(len(grid.overcurrent_relays), dtype=bool))

        self.base_ohm, self.base_a = base_ohm(grid), 1e3 * base_ka(grid)
        arc_m = stored.options.arc_m_per_kv * grid.buses.base_kv
        self.arc_at_1_pu = WARRINGTON * arc_m / self.base_a**1.4 / self.base_ohm
        self.tower_ohm = np.full(len(grid.branches), stored.options.tower_ohm)
        """Per branch: the greater of what its two relays' rows give."""
        self.tower_ohm[layout.line] = 0
        np.maximum.at(self.tower_ohm, layout.line, tower_ohm(layout, np.arange(self.distance_count), stored.options))
        self.star_delta_side = star_delta_sides(grid)

        self._lay_out_zones(layout, stored)
        self._lay_out_ports()

    def settings_of(self, relays: Ints, groups: Ints) -> Ints:
        """The normal group stands in for one that the tables lack."""
        column = np.clip(groups - 1, 0, self.width - 1)
        held = (groups <= self.width) & self.has[relays, column]
        return np.asarray(relays * self.width + column * held)

    def reach_of_difference(self, a: Ints, b: Ints) -> tuple[Floats, Floats, Floats]:
        """For pairs of one relay's settings, in rising order: how far the stages in which the two differ can reach.

        That is in the positive and the zero sequence, and then their greatest reactance as a share of it.
        """
        first, second = (self.zones.take(each[each < len(self.zones)]) for each in (a, b))
        alike = (first.k0 == second.k0)[:, None] & (first.t_s == second.t_s)
        alike &= (first.reaches() == second.reaches()).reshape(-1, 3, 3).all(axis=2)
        reaches, top_share = [], np.full(len(a), np.inf)
        for setting, zones in ((a, first), (b, second)):
            x_ohm, rpp_ohm, rpe_ohm = (
                np.where(alike, np.nan, each) for each in (zones.x_ohm, zones.rpp_ohm, zones.rpe_ohm)
            )
            reaches.append(self._reach_pu(setting, replace(zones, x_ohm=x_ohm, rpp_ohm=rpp_ohm, rpe_ohm=rpe_ohm)))
        positive, zero = np.max(reaches, axis=0)
        x_ohm = np.nan_to_num(np.where(alike, 0.0, np.fmax(first.x_ohm, second.x_ohm))).max(axis=1, initial=0)
        radius_ohm = positive[: len(first)] * self.base_ohm[self._bus[a[: len(first)] // self.width]]
        top_share[: len(first)] = x_ohm / np.maximum(radius_ohm, 1e-9) + _TILT
        rows = np.flatnonzero(self.shaped.has[a[: len(first)]] | self.shaped.has[b[: len(first)]])
        ohm = self.base_ohm[self._bus[a[rows] // self.width]]
        positive[rows], zero[rows] = self.shaped.reach_of_difference(a[rows], b[rows]) / ohm
        top_share[rows] = np.inf
        return positive, zero, top_share

    def readings(self, phasors: RelayPhasors, pair: Ints, setting: Ints) -> RelayReadings:
        """One for each of these pairs and settings; two where a distance relay measures two loops."""
        is_distance = setting < self.distance_count * self.width
        parts = self._distance_readings(phasors, pair[is_distance], setting[is_distance])
        if self._overcurrent:
            parts.append(self._overcurrent_readings(phasors, pair[~is_distance], setting[~is_distance]))
        return RelayReadings.joined(parts)

    def pickups(self, readings: RelayReadings) -> Pickups:
        """Of plain quadrilaterals and of overcurrent relays."""
        rows = np.flatnonzero(np.isfinite(readings.seen_ohm))
        setting, loop = readings.setting[rows], readings.earth_loop[rows].astype(np.intp)
        seen, line = readings.seen_ohm[rows], self.zones.line_ohm[setting]
        near = inside(seen, line, self._longest_ohm[setting], self._widest_ohm[loop, setting])
        rows, setting, loop = rows[near], setting[near], loop[near]
        within = inside(seen[near, None], line[near, None], self._top_ohm[setting], self._side_ohm[loop, setting])
        row, zone = np.nonzero(within)
        parts = [Pickups(rows[row], ZONE1 + zone, self.zones.t_s[setting[row], zone] + self.options.relay_s)]
        if self._overcurrent:
            rows = np.flatnonzero(readings.setting >= self.distance_count * self.width)
            relay, column = np.divmod(readings.setting[rows], self.width)
            held, amperes = (
                self._overcurrent.stored.setting.take((relay - self.distance_count, column)),
                readings.amperes[rows],
            )
            timed_s = held.time_s(amperes, self._overcurrent.survey.options.flat_above)
            fast_s = np.where(amperes > held.instantaneous_a, self.options.relay_s, np.inf)
            for stage, delay_s in ((TIMED, timed_s), (INSTANTANEOUS, fast_s)):
                up = np.isfinite(delay_s)
                parts.append(Pickups(rows[up], np.full(up.sum(), stage), delay_s[up]))
        return Pickups.joined(parts)

    def shaped_pickups(
        self, readings: RelayReadings, phasors: RelayPhasors, remembers: Bools
    ) -> tuple[Pickups, Starts]:
        """Of all other zones; and per reading what teleprotection listens to. `remembers` is per row of the phasors."""
        rows = np.flatnonzero(np.isfinite(readings.seen_ohm))
        place, element = self.shaped.elements_for(readings.setting[rows], readings.earth_loop[rows])
        rows, elements = rows[place], self.shaped.elements
        given = readings.take(rows)
        residual = 3 * phasors.i0[given.pair] * given.earth_loop
        voltage_ohm = given.seen_ohm * (given.current_pu + self.zones.k0[given.setting] * residual)
        current = given.current_pu + elements.k0[element] * residual
        memory = np.where(remembers[given.pair], phasors.memory[given.pair], np.nan)
        at_once, timing = self.shaped.picked_up(element, voltage_ohm, current, memory)

        starts = np.zeros((3, len(readings)), dtype=bool)
        for started, kind in zip(
            starts, (self.shaped.underreaches, self.shaped.overreaches, elements.reverse), strict=True
        ):
            started[rows[at_once & kind[element]]] = True
        running = np.flatnonzero(timing)
        running = running[np.argsort(elements.t_s[element[running]], kind="stable")]
        rows, element = rows[running], element[running]
        stage = ZONE1 + elements.zone[element] - 1
        return Pickups(rows, stage, elements.t_s[element] + self.options.relay_s), Starts(*starts)

    def _distance_readings(self, phasors: RelayPhasors, pair: Ints, setting: Ints) -> list[RelayReadings]:
        on_earth = phasors.on_earth_loop(self.options.earth_release_pct / 100)[pair]
        parts = []
        for loop, chosen in enumerate((~on_earth, ~on_earth & phasors.has_second_loop()[pair], on_earth)):
            rows, held = pair[chosen], setting[chosen]
            given, bus = phasors.take(rows), self._bus[held // self.width]
            seen, current = given.earth_loop(self.zones.k0[held]) if loop == 2 else given.phase_loop(loop)
            amperes = np.abs(current) * self.base_a[bus]
            with np.errstate(invalid="ignore"):
                seen_ohm = np.where(amperes >= self.options.min_current_a, seen * self.base_ohm[bus], np.nan)
            parts.append(RelayReadings(rows, held, seen_ohm, np.full(len(rows), loop == 2), amperes, current))
        return parts

    def _overcurrent_readings(self, phasors: RelayPhasors, pair: Ints, setting: Ints) -> RelayReadings:
        relay, given = setting // self.width, phasors.take(pair)
        earth = self.measures_earth[relay]
        current = np.where(earth, np.abs(3 * given.i0), given.phase_current())
        forward = np.where(earth, given.earth_forward, given.forward)
        amperes = (
            current * self.base_a[self._bus[relay]] * np.where(forward, self.looks_in[relay], self.looks_back[relay])
        )
        return RelayReadings.unmeasured(pair, setting, amperes, earth)

    def _distance_present(self, layout: RelayLayout) -> Bools:
        """Every line has distance relays by default. In a network that overcurrent relays protect, only those count
        whose groups are known."""
        grid, relays = self.grid, self.grid.overcurrent_relays
        lines = grid.branches.is_line
        a = np.append(grid.branches.from_bus[lines], grid.switches.from_bus)
        b = np.append(grid.branches.to_bus[lines], grid.switches.to_bus)
        network, known = components(len(grid.buses), a, b), self.known[: self.distance_count]
        graded = network[
            relays.bus[(relays.measures == "phase") & (lines[relays.branch] | (relays.direction != "forward"))]
        ]
        graded = np.setdiff1d(graded, network[layout.bus[known]])
        can_trip = np.isfinite(layout.ohm) & grid.lines.has_breaker[layout.own_end]
        return np.asarray(can_trip & (known | ~np.isin(network[layout.bus], graded)))

    def _lay_out_zones(self, layout: RelayLayout, stored: StoredGroups) -> None:
        relays = np.repeat(np.arange(self.distance_count), self.width)
        groups = np.tile(np.arange(self.width) + NORMAL_GROUP, self.distance_count)
        is_unset = np.isnan(stored.x_ohm[:, 0, 0]) & ~stored.known & self.present[: self.distance_count]
        if len(unset := np.flatnonzero(is_unset)):
            plain = plain_zones(layout, unset, stored.options)
            stored = replace(stored, zones=stored.zones.patched(unset * stored.width, plain))
        self.zones = zones = stored.zones_in(relays, groups)
        """By setting."""
        self.shaped = ShapedZones(stored, self.width)
        modes = stored.teleprotection[relays, stored.column(relays, groups)].reshape(-1, self.width)
        self.teleprotection = Teleprotection(self.grid, modes, self.options.relay_s)
        with np.errstate(invalid="ignore"):
            self._side_ohm = np.array([zones.side_ohm(earth=False), zones.side_ohm(earth=True)])
        self._top_ohm = np.where(self.shaped.has[:, None], np.nan, zones.x_ohm * (1 + _ON_THE_BORDER))
        self._longest_ohm, self._widest_ohm = np.fmax.reduce(self._top_ohm, 1), np.fmax.reduce(self._side_ohm, 2)

    def _lay_out_ports(self) -> None:
        """Which relays stand at each port, which way they look, and how far any of them reaches in each sequence."""
        grid, relays, count = self.grid, self.grid.overcurrent_relays, self.distance_count
        self._bus = grid.breakers.bus[self.port]
        self.measures_earth = np.append(np.zeros(count, dtype=bool), relays.measures == "earth")
        self.looks_in = np.append(np.ones(count, dtype=bool), relays.direction != "reverse") & self.present
        self.looks_back = np.append(np.zeros(count, dtype=bool), relays.direction != "forward")
        present = np.flatnonzero(self.present)
        self.by_port = present[np.argsort(self.port[present], kind="stable")]
        self.sorted_port = self.port[self.by_port]
        ports = grid.breakers.generators.stop + 1
        self.has_relay = np.isin(np.arange(ports), self.sorted_port)

        self.reach1_pu, self.reach0_pu = np.zeros((2, ports))
        setting = (present[:, None] * self.width + np.arange(self.width)).ravel()
        reaches = self._reach_pu(setting, self.zones.take(setting[setting < len(self.zones)]))
        shaped = np.flatnonzero(self.shaped.has[setting[setting < len(self.zones)]])
        shaped_pu = self.shaped.reach_ohm[:, setting[shaped]] / self.base_ohm[self._bus[setting[shaped] // self.width]]
        reaches[0][shaped], reaches[1][shaped] = shaped_pu
        for by_port, reach_pu in zip((self.reach1_pu, self.reach0_pu), reaches, strict=True):
            np.maximum.at(by_port, self.port[setting // self.width], reach_pu)

    def _reach_pu(self, setting: Ints, zones: Zones) -> tuple[Floats, Floats]:
        """The most voltage per current, in the positive and the zero sequence, at which these rising settings pick up.

        `zones` stand for those of distance relays.
        """
        relay, column = np.divmod(setting, self.width)
        earth_ohm, ohm = zones.radius_ohm(earth=True), self.base_ohm[self._bus[relay[: len(zones)]]]
        by_current = np.zeros(0)
        if self._overcurrent:
            relay, column = relay[len(zones) :], column[len(zones) :]
            pickup_a = self._overcurrent.stored.setting.pickup_a[
                relay - self.distance_count, column.clip(max=self._overcurrent.stored.stand_in)
            ]
            by_current = _OVER_SEQUENCE_CURRENT * self.base_a[self._bus[relay]] / pickup_a
        positive = np.maximum(zones.radius_ohm(), earth_ohm) / ohm
        return np.append(positive, by_current), np.append(earth_ohm * np.abs(1 + 3 * zones.k0) / ohm, by_current)
