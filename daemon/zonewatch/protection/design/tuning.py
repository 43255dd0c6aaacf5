"""Tuning the normal group by stepped events: resistive reaches, zone 3 and the delays.

Each relay first gets the reach that its own line's resistive faults ask for, and that is its floor. Then, round after
round, zone 3 grows towards the faults that a failed breaker leaves, and a zone that trips wrongly gives way: it is
narrowed if its floor allows, or else shortened, or else delayed. Floors only rise, so the rounds come to rest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.parallel import Runner
from zonewatch.protection.coordination.faults import live_elements
from zonewatch.protection.coordination.neighbourhood import neighbourly_rank
from zonewatch.protection.design.grading import Waits, graded_delays
from zonewatch.protection.design.trials import FAILURE, RARE_FAULT, Conflicts, Demands, DesignSweep
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.resistive import NARROWEST, load_ohm, load_room_ohm

_ELEMENTS_PER_PIECE = 100
_MAX_ROUNDS = 8
_SETTLED = 0.02
_EARTH_RESERVE = 1.7
"""Earth zones start this much wider than their floor, for poorer footings. Load cannot enter them."""
_NARROWEST_ZONE1 = 0.25
"""Of the calculated resistive reach, where zone 1 has to be narrowed because it overreaches."""


@dataclass(eq=False)
class Reaches:
    """The zones of all relays as they are being tuned, with the least that each may be cut to."""

    zones: Zones
    min_r_ohm: Floats
    """[phase or earth, relay, zone]"""
    min_x_ohm: Floats
    is_mho: Bools
    """[phase or earth, relay]. A mho cannot be narrowed, only shortened."""

    @property
    def r_ohm(self) -> Floats:
        return np.array([self.zones.rpp_ohm, self.zones.rpe_ohm])

    def cut_back(self, conflicts: Conflicts, margin: float) -> tuple[Zones, Bools]:
        """The zones narrowed or shortened to leave out what they can of these conflicts; and which they cannot."""
        loop, at = conflicts.earth.astype(np.intp), (conflicts.relay, conflicts.zone)
        r_ohm, x_ohm = self.r_ohm, self.zones.x_ohm.copy()
        min_r, min_x = self.min_r_ohm[(loop, *at)], self.min_x_ohm[at]
        narrows = (conflicts.r_ohm > 1.02 * min_r) & (conflicts.rank != FAILURE) & ~self.is_mho[loop, conflicts.relay]
        shortens = ~narrows & (conflicts.x_ohm > 1.02 * min_x) & (conflicts.rank != RARE_FAULT)
        np.minimum.at(r_ohm, (loop, *at), np.where(narrows, np.maximum(conflicts.r_ohm / margin, min_r), np.inf))
        np.minimum.at(x_ohm, at, np.where(shortens, np.maximum(conflicts.x_ohm / margin, min_x), np.inf))
        rpp_ohm, rpe_ohm = _within_outer_zones(r_ohm)
        zones = replace(self.zones, x_ohm=_within_outer_zones(x_ohm), rpp_ohm=rpp_ohm, rpe_ohm=rpe_ohm)
        return zones, ~narrows & ~shortens


class Tuner:
    def __init__(
        self, sweep: DesignSweep, start: Zones, min_x2_ohm: Floats, selective_ohm: Floats, runner: Runner
    ) -> None:
        """`start` has the calculated zones of every relay. They are widened at once to cover their own lines.

        A mho can only be widened by lengthening it, and for that it may not pass `selective_ohm`: a resistive fault is
        not worth a wrong trip for a bolted one.
        """
        self.sweep, self._options, self.runner = sweep, sweep.options, runner
        topology = sweep.engine.normal.network.topology
        elements = np.flatnonzero(live_elements(topology))
        self._elements = elements[np.argsort(neighbourly_rank(topology)[elements], kind="stable")]

        x_ohm, min_r_ohm = start.x_ohm, np.zeros((2, *start.x_ohm.shape))
        min_r_ohm[:, :, 0] = _NARROWEST_ZONE1 * np.array([start.rpp_ohm[:, 0], start.rpe_ohm[:, 0]])
        min_x_ohm = np.column_stack(
            [x_ohm[:, 0], min_x2_ohm, np.minimum(x_ohm[:, 2], self._options.zone3_reach * x_ohm[:, 1])]
        )
        self.reaches = Reaches(start, min_r_ohm, min_x_ohm, sweep.engine.layout.shapes.T > 0)
        longest, line_ohm = x_ohm.copy(), sweep.engine.layout.longest_ohm.imag
        longest[:, 1] = np.maximum(x_ohm[:, 1], self._options.max_zone2_reach * line_ohm)
        longest[:, 2] = np.maximum(x_ohm[:, 2], self._options.max_zone3_reach * line_ohm)
        rpp_ohm, rpe_ohm = self._max_r_ohm(longest)
        self._widest = replace(start, x_ohm=longest, rpp_ohm=rpp_ohm, rpe_ohm=rpe_ohm)
        self._waits = Waits(*np.zeros((2, 0), dtype=np.intp), *np.zeros((2, 0)))
        self._concerned = np.zeros((2, 0), dtype=np.intp)
        self.needed = np.zeros(len(start), dtype=bool)
        """Per relay: it carries current for some fault on its own line."""
        demands = Demands.joined(runner.map(DesignSweep.own_line_demands, sweep, self.pieces()))
        is_mho = self.reaches.is_mho[demands.earth.astype(np.intp), demands.relay]
        max_x_ohm = np.where(is_mho, selective_ohm[demands.relay] / self._options.check_margin, np.inf)
        self._cover(replace(demands, x_ohm=np.minimum(demands.x_ohm, max_x_ohm)))

    def run(self, waits: Waits) -> None:
        """`waits` is grading that bolted faults ask for. A later run adds its own, and goes on from where this ends."""
        self._waits, before = Waits.joined([self._waits, waits]), self.reaches.zones
        self.reaches.zones = self._graded(before)
        elements = self._touched(before) if self._concerned.size else self._elements
        for _ in range(_MAX_ROUNDS):
            if not len(elements):
                break
            before = self.reaches.zones
            results = self.runner.map(DesignSweep.normal_trial, self.sweep, self.pieces(elements))
            self._match(Demands.joined([each.primaries for each in results]))
            self._back_up(Demands.joined([each.backups for each in results]))
            self._give_way(Conflicts.joined([each.conflicts for each in results]))
            untried = self._concerned[:, ~np.isin(self._concerned[0], elements)]
            self._concerned = np.hstack([untried, *(each.concerned for each in results)])
            elements = self._touched(before)

    def _touched(self, before: Zones) -> Ints:
        """The elements whose faults bring a relay into play that has been set anew."""
        after, (element, relay) = self.reaches.zones, self._concerned
        alike = np.isclose(after.reaches(), before.reaches(), rtol=_SETTLED, equal_nan=True).all(axis=1)
        changed = ~alike | (after.t_s != before.t_s).any(axis=1)
        return self._elements[np.isin(self._elements, element[changed[relay]])]

    def pieces(self, elements: Ints | None = None) -> list[tuple[Zones, Zones, Ints]]:
        """Pieces of work: the zones as they stand, the widest that they could be, and some of the elements."""
        elements = self._elements if elements is None else elements
        pieces = np.array_split(elements, len(elements) // _ELEMENTS_PER_PIECE + 1)
        return [(self.reaches.zones, self._widest, piece) for piece in pieces]

    def _cover(self, demands: Demands) -> None:
        """Zone 1 is widened too, as far as it may be: what it clears at once, no neighbour has to wait for.

        Zone 2 is lengthened where infeed makes such a fault look further away, and on a very short line, since a zone
        much wider than long measures badly. A line that is fed from one end starts as wide as one fed from both, or
        the relays behind it would see more than its own does.
        """
        options, reaches = self._options, self.reaches
        self.needed[demands.relay] = True
        floor = np.zeros((2, len(self.needed)))
        np.maximum.at(floor, (demands.earth.astype(np.intp), demands.relay), demands.r_ohm * options.resistance_margin)
        floor = np.minimum(floor, np.array([self._widest.rpp_ohm[:, 1], self._widest.rpe_ohm[:, 1]]))
        reaches.min_r_ohm[:, :, 1:] = floor[:, :, None]
        x2_ohm = floor.max(axis=0) / max(options.max_delayed_r_over_x, options.max_rpe_over_x)
        longest_ohm = self._widest.x_ohm[demands.relay, 1]
        np.maximum.at(x2_ohm, demands.relay, np.minimum(demands.x_ohm * options.check_margin, longest_ohm))
        x3_ohm = np.minimum(options.zone3_reach * x2_ohm, self._widest.x_ohm[:, 2])
        reaches.min_x_ohm[:, 1:] = np.maximum(reaches.min_x_ohm[:, 1:], np.column_stack([x2_ohm, x3_ohm]))
        alone_ohm = np.full(len(self.needed), np.inf)
        np.minimum.at(alone_ohm, demands.relay[~demands.earth], demands.r_ohm[~demands.earth])
        as_if_shared = np.nan_to_num(2 * options.resistance_margin * alone_ohm, posinf=0.0)
        start_ohm = np.array([np.maximum(floor[0], as_if_shared), floor[1] * _EARTH_RESERVE])
        self._grow(np.maximum(reaches.r_ohm, start_ohm[:, :, None]), np.maximum(reaches.zones.x_ohm, reaches.min_x_ohm))

    def _match(self, demands: Demands) -> None:
        reaches, at = self.reaches, (demands.earth.astype(np.intp), demands.relay)
        floor = reaches.min_r_ohm[:, :, 1]
        np.maximum.at(floor, at, np.minimum(demands.r_ohm, self._max_r_ohm(reaches.zones.x_ohm)[(*at, 1)]))
        reaches.min_r_ohm[:, :, 2] = np.maximum(reaches.min_r_ohm[:, :, 2], floor)
        self._grow(np.maximum(reaches.r_ohm, floor[:, :, None]), reaches.zones.x_ohm)

    def _back_up(self, demands: Demands) -> None:
        reaches, margin, loop = self.reaches, self._options.grading_margin, demands.earth.astype(np.intp)
        widest = replace(reaches, zones=self._widest).r_ohm[loop, demands.relay, 2]
        longest = self._widest.x_ohm[demands.relay, 2]
        able = ((demands.r_ohm < widest) | reaches.is_mho[loop, demands.relay]) & (demands.x_ohm < longest)
        np.maximum.at(reaches.min_x_ohm[:, 2], demands.relay[able], np.minimum(demands.x_ohm * margin, longest)[able])
        np.maximum.at(reaches.min_r_ohm[:, :, 2], (loop[able], demands.relay[able]), demands.r_ohm[able] * margin)
        r_ohm = reaches.r_ohm
        r_ohm[:, :, 2] = np.maximum(r_ohm[:, :, 2], reaches.min_r_ohm[:, :, 2])
        self._grow(r_ohm, np.maximum(reaches.zones.x_ohm, reaches.min_x_ohm))

    def _grow(self, r_ohm: Floats, x_ohm: Floats) -> None:
        max_r_ohm = np.maximum(self._max_r_ohm(x_ohm), self.reaches.r_ohm)
        max_r_ohm[0] = np.minimum(max_r_ohm[0], self._load_room_ohm(x_ohm))
        rpp_ohm, rpe_ohm = np.maximum.accumulate(np.minimum(r_ohm, max_r_ohm), axis=2)
        self.reaches.zones = replace(self.reaches.zones, x_ohm=x_ohm, rpp_ohm=rpp_ohm, rpe_ohm=rpe_ohm)

    def _give_way(self, conflicts: Conflicts) -> None:
        options = self._options
        conflicts = conflicts.take((conflicts.rank != FAILURE) | (conflicts.zone == 2))
        zones, stays = self.reaches.cut_back(conflicts, options.check_margin)
        left = conflicts.take(stays & (conflicts.rank != RARE_FAULT))
        self._waits = Waits.joined([self._waits, left.waits(options)])
        self.reaches.zones = self._graded(zones)

    def _graded(self, zones: Zones) -> Zones:
        return replace(zones, t_s=graded_delays(len(zones), self._waits, self._options))

    def _max_r_ohm(self, x_ohm: Floats) -> Floats:
        """[phase or earth, relay, zone]. Load bounds the phase zones; where no rating tells it, zone 1's ratio does."""
        options, layout, relays = self._options, self.sweep.engine.layout, np.arange(len(x_ohm))
        ratio = np.array([options.max_rpp_over_x, options.max_rpe_over_x])[:, None, None] * np.ones_like(x_ohm)
        rated = np.isfinite(load_ohm(layout, relays, options))
        ratio[0, rated, 1:] = max(options.max_delayed_r_over_x, options.max_rpp_over_x)
        ratio[1, :, 1:] = max(options.max_delayed_r_over_x, options.max_rpe_over_x)
        max_r_ohm = ratio * x_ohm
        max_r_ohm[0] = np.minimum(max_r_ohm[0], self._load_room_ohm(x_ohm))
        return np.asarray(max_r_ohm)

    def _load_room_ohm(self, x_ohm: Floats) -> Floats:
        layout, relays = self.sweep.engine.layout, np.arange(len(x_ohm))
        room_ohm = load_room_ohm(layout, relays, x_ohm[:, 2:], self._options) / self._options.check_margin
        return np.maximum(room_ohm, NARROWEST * x_ohm[:, :1])


def _within_outer_zones(reach_ohm: Floats) -> Floats:
    return np.minimum.accumulate(reach_ohm[..., ::-1], axis=-1)[..., ::-1]
