"""Which group each relay should be in, and why."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.distance import wording
from zonewatch.protection.distance.checks import ZoneCheck
from zonewatch.protection.distance.choice import NO_GROUP, DistanceChoice, choose
from zonewatch.protection.distance.settings import DistanceSettings


@dataclass(frozen=True, eq=False)
class DistanceAdvice:
    """Arrays by the rows of the relay table."""

    settings: DistanceSettings
    active_group: Ints
    active_assumed: Bools
    """The relay has never reported its group, so the normal one is assumed."""
    advised_group: Ints
    """0 where the relay has no settings, or no adequate group."""
    choice: DistanceChoice | None
    """None for a grid with no stored groups."""

    @cached_property
    def change(self) -> Bools:
        """The relays that should switch."""
        return np.asarray((self.advised_group != self.active_group) & (self.advised_group != NO_GROUP))

    @cached_property
    def no_adequate_group(self) -> Bools:
        return np.asarray(self.settings.ok & (self.advised_group == NO_GROUP))

    @cached_property
    def zone1_warning(self) -> Bools:
        return self.settings.changes.zone1_warning

    @cached_property
    def active_unsafe(self) -> Bools:
        """The active group fails a check, or is not one of the relay's stored groups."""
        tested = self.settings.ok & self.settings.stored.known
        return tested & ~self.choice.active_is_safe if self.choice else tested

    def failure(self, row: int) -> ZoneCheck | None:
        """The check that the active group fails by most."""
        if not (self.active_unsafe[row] and self._holds(row, self.active_group[row])):
            return None
        return self.settings.check_results(row, int(self.active_group[row]), self.active_group)[0]

    def reason(self, row: int) -> str | None:
        if self.no_adequate_group[row]:
            return "no_adequate_group"
        if not self.change[row]:
            return None
        if self.active_unsafe[row]:
            return "unsafe" if self._holds(row, self.active_group[row]) else "unknown_group"
        if self.choice and self.settings.stored.known[row] and self._follows_neighbour(row):
            return "neighbour"
        if self.advised_group[row] == NORMAL_GROUP and self.settings.changes.band[row] == 1:
            return "return"
        return "closer" if self.settings.stored.known[row] else "band"

    def switch_after(self, row: int) -> list[int]:
        """The relays that must have switched first: the line's other end, and any that would overlap this one."""
        others = [int(self.settings.layout.opposite[row])]
        if self.choice:
            others += self.choice.awaited[self.choice.waiting == row].tolist()
        due = [other for other in dict.fromkeys(others) if other >= 0 and self.change[other] and self.change[row]]
        return [other for other in due if self._turn(other) < self._turn(row)]

    def cause(self, row: int) -> Ints:
        """The breakers behind the advice. A return has none, nor has a failure that no switching brought about."""
        causes, failure = self.settings.causes, self.failure(row)
        unmoved = self.reason(row) in ("return", "unknown_group") or not self.settings.ok[row]
        in_band_1 = self.settings.changes.band[row] == 1
        standing = failure is not None and (failure.check == "load" or (in_band_1 and not causes.reach(row)))
        return np.zeros(0, dtype=np.intp) if unmoved or standing else causes.of(row)

    def record(self, row: int) -> dict[str, Any]:
        """The fields of an advisory. `settings` is the advised group's, or what is needed where there is none."""
        settings, grid = self.settings, self.settings.grid
        advised, failure, cause = int(self.advised_group[row]), self.failure(row), self.cause(row)
        stored = settings.stored
        zones = stored.zones.record(row * stored.width + advised - 1) if self._holds(row, advised) else None
        after = self.switch_after(row)
        return {
            "relay": grid.relays.id[row],
            "active_group": int(self.active_group[row]),
            "active_group_assumed": bool(self.active_assumed[row]),
            "advised_group": advised or None,
            "groups_known": bool(stored.known[row]),
            "band": int(settings.changes.band[row]) or None,
            "settings": zones or settings.zones.record(row),
            "change_pct": settings.change_pct(row),
            "cause": grid.breakers.id[cause].tolist(),
            "reason": self.reason(row),
            "failed_check": failure and failure.check,
            "margin_pct": failure and failure.margin_pct,
            "against": failure and failure.element,
            "switch_after": grid.relays.id[after].tolist(),
            "assumed": bool(settings.assumed[row]),
            "low_confidence": settings.low_confidence(row),
            "text": wording.advisory(self._situation(row, failure, cause), self.reason(row), advised, after),
        }

    def inadequate_text(self, row: int) -> str:
        return wording.inadequate(self._situation(row, self.failure(row), self.cause(row)))

    def zone1_text(self, row: int) -> str:
        return wording.zone1_warning(self._situation(row, None, self.settings.causes.of(row)))

    def _situation(self, row: int, failure: ZoneCheck | None, cause: Ints) -> wording.Situation:
        active, assumed = int(self.active_group[row]), bool(self.active_assumed[row])
        return wording.Situation(row, active, assumed, cause, self.settings, failure)

    def _holds(self, row: int, group: int) -> bool:
        return bool(self.settings.stored.holds(np.array([row]), np.array([group]))[0])

    def _follows_neighbour(self, row: int) -> bool:
        return self.choice is not None and bool((self.choice.awaited == row).any())

    def _turn(self, row: int) -> tuple[int, bool, bool]:
        """An unsafe end goes before a safe one, and otherwise the from end."""
        depth = int(self.choice.depth[row]) if self.choice else 0
        return depth, not self.active_unsafe[row], not self.settings.layout.at_from[row]


def advise(settings: DistanceSettings, active_groups: Ints, previous: DistanceAdvice | None = None) -> DistanceAdvice:
    """`active_groups` is 0 for a relay that has never reported. With no stored groups, the band is the group."""
    assumed = active_groups <= 0
    active = np.where(assumed, NORMAL_GROUP, active_groups).astype(np.intp)
    if not len(settings.grid.groups):
        return DistanceAdvice(settings, active, assumed, settings.changes.band, None)
    choice = choose(settings, active, previous.advised_group if previous else active)
    advised = np.where(settings.ok & settings.stored.known, choice.group, settings.changes.band)
    return DistanceAdvice(settings, active, assumed, advised, choice)
