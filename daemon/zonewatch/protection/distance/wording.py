"""The phrases of advice for distance relays."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.labels import branch_label
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.distance.checks import SELECTIVITY, ZoneCheck
from zonewatch.protection.distance.compensation import Parallel, polar
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.judgement import FailedSimulation
from zonewatch.protection.wording import Reason, Wording

_SETTING_WORDS = ("reactance", "resistive reach between phases", "resistive reach to earth")


def relay_label(settings: DistanceSettings, row: int) -> str:
    grid, layout = settings.grid, settings.layout
    here, there = grid.bus_label(layout.bus[row]), grid.bus_label(layout.far_bus[row])
    return f"relay at {here} towards {there} ({grid.relays.id[row]})"


@dataclass(frozen=True)
class DistanceWording(Wording):
    NOT_IN_USE = "needs no setting now"
    COORDINATED_WITH = "selective against"

    failure: ZoneCheck | FailedSimulation | None
    settings: DistanceSettings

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
        passes = failure.reach_ohm > failure.limit_ohm * self.settings.options.check_margin
        zone1 = "reaches past the far bus, and is too long" if passes else "comes too near the far bus"
        return {
            "zone1_overreach": f"zone 1 {zone1} {by}",
            "zone2_cover": f"zone 2 is too short to cover the line {by}",
            "load": f"its resistive reach takes in heavy load {by}",
        }[failure.check]

    def _wanted(self) -> str:
        pct = self.settings.changes.pct[self.row, 3:]
        from_normal = self.active_group == NORMAL_GROUP or math.isnan(pct[0])
        return _change("zone 2's", pct) + ("" if from_normal else " than normal")

    def _other_reason(self, reason: Reason, advised: int) -> str:
        if reason == "band":
            return f"{self._wanted()} (band {advised}: {self._calculated()})"
        return "its zone 2 would overlap a neighbour that is advised to switch"

    def _remedy(self) -> str:
        failure, x1_ohm = self.failure, self.settings.zones.x_ohm[self.row, 0]
        by_k0 = isinstance(failure, ZoneCheck) and failure.check == "zone1_overreach" and x1_ohm > failure.limit_ohm
        cure = ", where that k0 is what shortens zone 1" if by_k0 else ""
        return f"it needs {self._calculated()}{cure} (as calculated, and not yet proved by simulated faults)"

    def _unit(self) -> str:
        """Spelt out for a relay that is set in other units, so that nobody enters these figures as they stand."""
        relays = self.settings.grid.relays
        per_loop = ", resistance per loop" if relays.resistance[self.row] == "phase" else ""
        return ("primary ohm" if relays.ohms[self.row] == "secondary" else "ohm") + per_loop

    def _calculated(self) -> str:
        """The calculated zone 2; and zone 1 with the earth compensation where those are at stake."""
        zones, row = self.settings.zones, self.row
        reaches = f"X2 {zones.x_ohm[row, 1]:.2f}, R2pp {zones.rpp_ohm[row, 1]:.2f}, R2pe {zones.rpe_ohm[row, 1]:.2f}"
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
