"""The phrases of advice for distance relays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.labels import branch_label
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.listing import listed
from zonewatch.protection.distance.checks import SELECTIVITY, ZoneCheck
from zonewatch.protection.distance.compensation import Parallel, polar
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.shaping import needs_reverse_zone
from zonewatch.protection.judgement import FailedSimulation
from zonewatch.protection.wording import Reason, Wording

_SETTING_WORDS = ("reactance", "resistive reach between phases", "resistive reach to earth")
_SCHEME_FAILURES = {
    "blocking_cover": "it would trip at once for outside faults, as the reverse zone of {other} is too short {by}",
    "blocking_zone": "{other} would trip at once for faults behind this relay, whose reverse zone is too short {by}",
    "blocking_channel": "no block can arrive from {other}, so it would trip at once for faults beyond the line",
    "putt_overlap": "its zone 1 and that of {other} together are too short for PUTT {by}",
}


def relay_label(settings: DistanceSettings, row: int) -> str:
    grid, layout = settings.grid, settings.layout
    far_buses = grid.breakers.bus[layout.terminals(row)].tolist() or [layout.far_bus[row]]
    here, there = grid.bus_label(layout.bus[row]), listed([grid.bus_label(bus) for bus in far_buses])
    main = "" if grid.relay_twin[row] < 0 else "Main 2 " if grid.relays.main_1[row] else "Main 1 "
    return f"{main}relay at {here} towards {there} ({grid.relays.id[row]})"


@dataclass(frozen=True)
class DistanceWording(Wording):
    NOT_IN_USE = "needs no setting now"
    COORDINATED_WITH = "selective against"

    failure: ZoneCheck | FailedSimulation | None
    settings: DistanceSettings
    blocks: Sequence[str] = ()
    """The other ends of its scheme that wait for it to switch."""

    def zone1_warning(self) -> str:
        changes = self.settings.changes
        earth_pct = changes.earth_reach_pct[self.row]
        if abs(earth_pct) > self.settings.options.zone1_warning_pct:
            what = f"on its normal earth compensation it reaches {100 + earth_pct:.0f}% of its setting"
        else:
            what = _change("its", changes.pct[self.row, :3])
        return self._sentence(f"Have zone 1 of the {self._label()} reviewed", what)

    def _label(self) -> str:
        return relay_label(self.settings, self.row)

    def _failure(self) -> str:
        failure, grid = self.failure, self.settings.grid
        assert isinstance(failure, ZoneCheck)
        ohms = f"{failure.reach_ohm:.2f} against {failure.limit_ohm:.2f} {self._unit()}"
        by = f"by {abs(failure.margin_pct):.1f}% ({ohms})"
        if failure.check == SELECTIVITY:
            row = grid.branches.index.get(str(failure.element))
            element = f"transformer {failure.element}" if row is None else branch_label(grid, row)
            return f"zone 2 reaches too far into {element} {by} without waiting out its {failure.neighbour_t2_s:g} s"
        if in_scheme := _SCHEME_FAILURES.get(failure.check):
            return in_scheme.format(other=failure.neighbour, by=by)
        passes = failure.reach_ohm > failure.limit_ohm * self.settings.options.check_margin
        zone1 = "reaches past the far bus, and is too long" if passes else "comes too near the far bus"
        wide = "a phase zone" if self.settings.layout.shapes[self.row, 0] else "its resistive reach"
        return {
            "zone1_overreach": f"zone 1 {zone1} {by}",
            "zone2_cover": f"zone 2 is too short to cover the line {by}",
            "load": f"{wide} takes in heavy load {by}",
        }[failure.check]

    def _wanted(self) -> str:
        pct = self.settings.changes.pct[self.row, 3:]
        from_normal = self.active_group == NORMAL_GROUP or math.isnan(pct[0])
        return _change("zone 2's", pct) + ("" if from_normal else " than normal")

    def _other_reason(self, reason: Reason, advised: int) -> str:
        band = self.settings.changes.band[self.row]
        if reason == "band" and advised != band:
            return f"band {band} has a longer zone 2, which could outrun the far end's reverse zone"
        if reason == "band":
            return f"{self._wanted()} (band {advised}: {self._calculated()})"
        if self.blocks:
            return f"its reverse zone would not block the zone 2 that {listed(self.blocks)} is advised to take"
        return "its zone 2 would overlap a neighbour that is advised to switch"

    def _remedy(self) -> str:
        failure, x1_ohm = self.failure, self.settings.zones.x_ohm[self.row, 0]
        if failure and failure.check == "blocking_channel":
            return "weigh that against having its blocking scheme switched off until the channel is back"
        if failure and failure.check in _SCHEME_FAILURES:
            return "the ends of its scheme have to be set as a pair"
        by_k0 = isinstance(failure, ZoneCheck) and failure.check == "zone1_overreach" and x1_ohm > failure.limit_ohm
        cure = ", where that k0 is what shortens zone 1" if by_k0 else ""
        if needs_reverse_zone(self.settings.grid)[self.row]:
            cure += ", and a reverse zone at the far end that sees as far"
        return f"it needs {self._calculated()}{cure} (as calculated, and not yet proved by simulated faults)"

    def _unit(self) -> str:
        """Spelt out for a relay that is set in other units, so that nobody enters these figures as they stand."""
        relays = self.settings.grid.relays
        per_loop = ", resistance per loop" if relays.resistance[self.row] == "phase" else ""
        return ("primary ohm" if relays.ohms[self.row] == "secondary" else "ohm") + per_loop

    def _calculated(self) -> str:
        """The calculated zone 2; and zone 1 with the earth compensation where those are at stake."""
        zones, row = self.settings.zones, self.row
        x2_ohm, line, is_mho = zones.x_ohm[row, 1], zones.line_ohm[row], self.settings.layout.shapes[row] > 0
        figures = {
            f"Z2 {x2_ohm * abs(line) / line.imag:.2f} (mho)": is_mho.any(),
            f"X2 {x2_ohm:.2f}": not is_mho.all(),
            f"R2pp {zones.rpp_ohm[row, 1]:.2f}": not is_mho[0],
            f"R2pe {zones.rpe_ohm[row, 1]:.2f}": not is_mho[1],
        }
        reaches = ", ".join(figure for figure, shown in figures.items() if shown)
        zone2 = f"{reaches} {self._unit()}, t2 {zones.t_s[row, 1]:g} s"
        coupled = self.settings.quantities.parallel[row] > Parallel.NONE
        if coupled or (self.failure and self.failure.check == "zone1_overreach"):
            return f"X1 {zones.x_ohm[row, 0]:.2f}, {zone2}, k0 {polar(zones.k0[row])}"
        return zone2


def _change(whose: str, pct: Floats) -> str:
    if math.isnan(pct[0]):
        return "it has settings that the normal topology does not give it"
    most = int(np.argmax(np.abs(pct)))
    return f"{whose} {_SETTING_WORDS[most]} should be {abs(pct[most]):.0f}% {'longer' if pct[most] > 0 else 'shorter'}"
