"""The calculated zones of relays on tapped and three-terminal lines.

    A o--[]------T------[]--o B        From A, a fault F beyond the tap looks like Z_AT + (1 + I_C/I_A) Z_TF.
                 |
                 `------[]--o C        Infeed at C makes it look further away, and outfeed nearer.

Zone 1 stays short of every other terminal, of the far side of each tap transformer, and of each tap at which another
line leaves. It takes no credit for infeed, which may be lost at any time. Zone 2 covers the end that looks furthest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.calculation import FaultQuantities
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.compensation import NO_CURRENT, k0_of
from zonewatch.protection.distance.junctions import Junctions, forward_reactance
from zonewatch.protection.distance.line_faults import AtRelay, LineFaults, Spots
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.reach import RULES, Limit, zone1_share
from zonewatch.protection.distance.resistive import Resistive, resistive_reach
from zonewatch.protection.distance.shaping import with_mho_widths
from zonewatch.protection.distance.zero_sequence import effective_line_z0
from zonewatch.protection.layout import Ends
from zonewatch.protection.rows import ArrayRows, least, members, picked

_OUTFEED = 0.01
"""The share of the fault current from which a current that leaves the line counts."""
_SHORTEST_ZONE1 = 0.01
"""Of the line. Only a series capacitor brings the end of a line so near."""


@dataclass(frozen=True, eq=False)
class LinePoints(ArrayRows):
    """The far end of each section of some lines, and the far side of each tap transformer."""

    owner: Ints
    """A place among the ends from which the lines are seen."""
    end: Ints
    """The section or the transformer."""
    z: Complexes
    """The impedance of the way there."""
    is_terminal: Bools
    is_open: Bools
    is_leaf: Bools
    on_line: Bools
    bounds_zone1: Bools


@dataclass(frozen=True, eq=False)
class NextElements(ArrayRows):
    """The lines and transformers that leave some lines, at terminals and at taps."""

    owner: Ints
    end: Ints
    z: Complexes
    """The impedance of the way to its bus."""


class LineSurvey:
    """Faults at all points of some tapped lines, each seen from one end, and the zone 1 that follows."""

    def __init__(self, faults: LineFaults, ends: Ends, starts: Ints, options: ProtectionOptions) -> None:
        self.starts, layout = starts, faults.layout
        self.points, self.next = points, _ = _points_of(faults, ends, starts)
        spots = Spots(points.end, np.ones(len(points)), points.is_open)
        self.measured = faults.measured(starts[points.owner], spots)
        self.line_z0, self.parallel = effective_line_z0(faults.network, layout, starts)
        self.k0 = k0_of(layout.length[starts], self.line_z0)
        phase, earth = self.measured.phase, self.measured.earth(self.k0[points.owner])
        self.phase = np.where(phase.imag > 0, phase, points.z)
        """Where the relay has no forward current, it sees the way there once the other terminals have opened."""
        self.earth_x = np.where(earth.imag > 0, earth.imag, self.phase.imag)
        self.longest_x = points.z.imag[self.greatest(points.z.imag, points.on_line)]
        self.reference = self._reference(layout.end_bus[starts], faults)
        """Per start, the point for which its currents are given; -1 where it has none for any."""
        at = self.measured.take(self.reference)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.zs1, self.zs0 = (at.fault_z1 - at.v1) / at.i1, (at.fault_z0 - at.v0) / at.i0
        self.zs0[np.abs(at.i0) <= NO_CURRENT] = np.nan

        share = zone1_share(np.nan_to_num(np.abs(self.zs1) / np.abs(layout.length[starts])), options)
        is_tee = np.bincount(points.owner, points.is_terminal, len(starts)) > 1
        self.zone1_share = np.where(is_tee, np.minimum(share, options.tapped_zone1_reach), share)
        shortest_x = np.minimum(points.z.imag, np.minimum(self.phase.imag, self.earth_x))
        self.zone1_point = self.smallest(shortest_x, points.bounds_zone1)
        self.zone1_point[shortest_x[self.zone1_point] > self.longest_x] = -1
        bound_x = np.where(self.zone1_point >= 0, shortest_x[self.zone1_point], self.longest_x)
        self.x1 = self.zone1_share * np.maximum(bound_x, _SHORTEST_ZONE1 * self.longest_x)

    def smallest(self, values: Floats, among: Bools) -> Ints:
        """Per start, the point with the least value, or -1."""
        return least(np.where(among, values, np.inf), self.points.owner, len(self.starts))[1]

    def greatest(self, values: Floats, among: Bools) -> Ints:
        return self.smallest(-values, among)

    def _reference(self, buses: Ints, faults: LineFaults) -> Ints:
        """The nearest closed terminal that draws current through the relay, or else the furthest point that does."""
        points, current, bus_of = self.points, self.measured.i1, faults.network.topology.bus_of
        returns = bus_of[faults.layout.section_far_bus[points.end]] == bus_of[buses[points.owner]]
        is_loop = np.isin(points.owner, points.owner[returns & points.on_line])
        forward = (current.real > NO_CURRENT) & points.on_line
        terminal = self.smallest(points.z.imag, forward & points.is_terminal & ~points.is_open)
        other = self.greatest(points.z.imag, forward & (points.is_leaf | points.bounds_zone1 | is_loop))
        return np.where(terminal >= 0, terminal, other)


def _points_of(faults: LineFaults, ends: Ends, starts: Ints) -> tuple[LinePoints, NextElements]:
    layout = faults.layout
    paths = [faults.paths.of(start) for start in starts.tolist()]
    legs = [leg for path in paths for leg in path.legs]
    owner = np.repeat(np.arange(len(paths)), [len(path.legs) for path in paths])
    spots, z = Spots.at_far_ends(legs), np.array([leg.z for leg in legs], dtype=np.complex128)
    is_terminal = np.array([leg.to_breaker for leg in legs], dtype=bool)
    is_leaf = np.array([leg in path.leaves for path in paths for leg in path.legs], dtype=bool)

    closed = np.flatnonzero(~spots.is_open)
    place, end = faults.ends_at(np.array([leg.far_bus for leg in legs], dtype=np.intp)[closed], ends.on)
    leg, size = closed[place], len(layout.z)
    is_own = np.isin(owner[leg] * size + layout.branch[end], owner * size + layout.branch[spots.end])
    returns = layout.is_transformer[end] & (ends.far[end] == ends.near[starts[owner[leg]]]) & is_terminal[leg]
    leg, end = leg[~is_own & ~returns], end[~is_own & ~returns]

    bounds = is_terminal | np.isin(np.arange(len(legs)), leg[layout.is_line[end]])
    on_line = LinePoints(owner, spots.end, z, is_terminal, spots.is_open, is_leaf, np.ones(len(legs), bool), bounds)
    tap = np.flatnonzero(layout.is_transformer[end] & ~is_terminal[leg])
    no = np.zeros(len(tap), dtype=bool)
    behind = LinePoints(owner[leg[tap]], end[tap], z[leg[tap]] + layout.z[end[tap]], no, no, no, no, ~no)
    return LinePoints.joined([on_line, behind]), NextElements(owner[leg], end, z[leg])


@dataclass(frozen=True, eq=False)
class NextSeen(ArrayRows):
    """Per relay and next element, the least reactance for three-phase faults from the end of its zone 1 on."""

    zone1_x: Floats
    present: Floats
    worst: Floats
    """With no infeed at all, unless the options ask only for the present. Outfeed always counts."""


def seen_on_next(
    faults: LineFaults, ends: Ends, starts: Ints, onto: NextElements, options: ProtectionOptions
) -> NextSeen:
    layout, is_line = faults.layout, faults.layout.is_line[onto.end]
    zone1_x = np.where(is_line, options.zone1_reach, 1.0) * layout.length[onto.end].imag
    if len(tapped := np.flatnonzero(layout.is_tapped[onto.end])):
        neighbours, which = np.unique(onto.end[tapped], return_inverse=True)
        zone1_x[tapped] = LineSurvey(faults, ends, neighbours, options).x1[which]
    beyond = faults.beyond(starts[onto.owner], onto.end, zone1_x)
    present = least(forward_reactance(beyond.phase).min(axis=1, initial=np.inf), beyond.case, len(onto))[0]
    without_infeed = np.where(onto.z.imag + zone1_x > 0, onto.z.imag + zone1_x, np.inf)
    return NextSeen(zone1_x, present, present if options.infeed == "present" else np.minimum(present, without_infeed))


def seen_on_tapped(faults: LineFaults, ends: Ends, junctions: Junctions, options: ProtectionOptions) -> Floats:
    """[pair, 3] of the junctions: the columns of `NextSeen` where the next line is tapped, and otherwise NaN."""
    layout, pairs = faults.layout, junctions.pairs
    seen = np.full((len(pairs), 3), np.nan)
    if layout.has_sections and len(rows := np.flatnonzero(layout.is_tapped[junctions.end[pairs.f]])):
        onto = NextElements(pairs.relay[rows], junctions.end[pairs.f[rows]], junctions.z[pairs.e[rows]])
        starts = layout.own_end[junctions.relays]
        seen[rows] = np.column_stack(seen_on_next(faults, ends, starts, onto, options).arrays())
    return seen


class TappedCalculation:
    """The zones of those of the given relays that have a source, with the steps that led to them."""

    def __init__(self, faults: LineFaults, ends: Ends, relays: Ints, options: ProtectionOptions) -> None:
        self._faults = faults
        layout = self._layout = faults.layout
        survey = LineSurvey(faults, ends, layout.own_end[relays], options)
        if not (fed := survey.reference >= 0).all():
            relays = relays[fed]
            survey = LineSurvey(faults, ends, layout.own_end[relays], options)
        self.relays, self.survey, self._options = relays, survey, options
        points, onto = survey.points, survey.next

        self.cover_x = np.maximum(points.z.imag, np.maximum(survey.phase.imag, survey.earth_x))
        self.zone2_point = survey.greatest(self.cover_x, points.on_line)
        self._by_rule = options.min_zone2_reach * self.cover_x[self.zone2_point]
        most = options.max_zone3_reach * survey.longest_x
        self._x2 = x2 = np.minimum(self._by_rule, most)

        self.seen = seen_on_next(faults, ends, survey.starts, onto, options)
        is_line, worst, xl = layout.is_line[onto.end], self.seen.worst, onto.z.imag
        self.caps = np.where(is_line, worst / options.grading_margin, xl + options.transformer_reach * (worst - xl))
        cap, self._limiting = least(self.caps, onto.owner, len(relays))
        self._graded = cap < x2

        backed_up = x2.copy()
        np.maximum.at(backed_up, onto.owner[is_line], (xl + layout.longest[onto.end].imag)[is_line])
        x3 = np.minimum(options.zone3_reach * backed_up, most)
        self.zones, self.resistive = self._zones(np.column_stack([survey.x1, x2, x3]))
        self.quantities = self._quantities()

    def _zones(self, x: Floats) -> tuple[Zones, Resistive]:
        layout, relays, survey, options = self._layout, self.relays, self.survey, self._options
        ohm, share = layout.ohm[relays], np.abs(survey.measured.i1)
        furthest = np.minimum(share[survey.reference], share[self.zone2_point])
        shares = np.column_stack([share[survey.reference], furthest, furthest])
        x_ohm = x * ohm[:, None]
        resistive = resistive_reach(layout, relays, x_ohm, (survey.zs1 * ohm, survey.zs0 * ohm), shares, options)
        t2_s = np.round(options.t2_s + options.grading_step_s * self._graded, 9)
        t_s = np.column_stack([np.zeros(len(relays)), t2_s, np.full(len(relays), options.t3_s)])
        zones = Zones(x_ohm, resistive.rpp_ohm, resistive.rpe_ohm, t_s, survey.k0, layout.line_ohm[relays])
        return with_mho_widths(zones, layout.shapes[relays]), resistive

    def _quantities(self) -> FaultQuantities:
        layout, survey, points = self._layout, self.survey, self.survey.points
        ohm, count, at = layout.ohm[self.relays], len(self.relays), survey.measured.take(survey.reference)
        i3ph_ka = layout.ka[self.relays] / np.abs(at.fault_z1)
        bounds = points.bounds_zone1 & ~points.is_open
        nearest, nearest_to_earth = (survey.smallest(x, bounds) for x in (survey.phase.imag, survey.earth_x))
        furthest, furthest_to_earth = (survey.greatest(x, points.on_line) for x in (survey.phase.imag, survey.earth_x))
        # With nothing beyond the line, zone 1 has nothing to overreach, and the line at its longest stands in.
        whole_line = survey.phase[furthest] * np.maximum(1, layout.longest[survey.starts].imag / survey.longest_x)
        near_terms = self._earth_terms(survey.measured, nearest_to_earth)
        far_terms = self._earth_terms(survey.measured, furthest_to_earth)
        return FaultQuantities(
            i3ph_ka=i3ph_ka,
            ipn_ka=i3ph_ka * np.abs(at.i1),
            ishn_ka=np.full(count, np.nan),
            zs1_ohm=survey.zs1 * ohm,
            zs0_ohm=survey.zs0 * ohm,
            earth_voltage_ohm=near_terms[0] * ohm,
            earth_current=near_terms[1],
            residual_current=near_terms[2],
            nearest_ohm=np.where(nearest >= 0, survey.phase[nearest], whole_line) * ohm,
            furthest_voltage_ohm=far_terms[0] * ohm,
            furthest_current=far_terms[1],
            furthest_residual=far_terms[2],
            furthest_ohm=survey.phase[furthest] * ohm,
            outfeed=self._outfeed(),
            x2_rule_ohm=self._by_rule * ohm,
            rule=np.full(count, RULES.index("tapped")),
            limit=np.where(self._x2 < self._by_rule, Limit.MOST, Limit.RULE),
            limiting_end=picked(survey.next.end, np.where(self._graded, self._limiting, -1), -1),
            limiting_outage=np.full(count, -1),
            parallel=survey.parallel,
            graded_by_time=self._graded,
            load_limited=self.resistive.load_limited[:, -1],
        )

    def _outfeed(self) -> Bools:
        """Per relay: current leaves at some terminal, which need have no source, for a fault on the line."""
        survey, count = self.survey, len(self._layout.last_end) // 2
        points = survey.points.take(np.flatnonzero(survey.points.on_line))
        closed = points.take(points.is_terminal & ~points.is_open)
        owner = np.append(np.arange(len(survey.starts)), closed.owner)
        terminal = np.append(survey.starts, (closed.end + count) % (2 * count))
        which, point = members(points.owner, owner)
        spots = Spots(points.end, np.ones(len(points)), points.is_open).take(point)
        flows_out = self._faults.measured(terminal[which], spots).i1.real < -_OUTFEED
        flows_out &= spots.end % count != terminal[which] % count  # A fault at its own bus is behind it.
        return np.bincount(owner[which], flows_out, len(survey.starts)) > 0

    @staticmethod
    def _earth_terms(measured: AtRelay, points: Ints) -> list[Complexes]:
        return [picked(term, points, 0) for term in measured.earth_terms]
