"""Which group each relay should be in, and why."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.advisory import NO_GROUP, GroupAdvice
from zonewatch.protection.distance.checks import ZoneCheck
from zonewatch.protection.distance.choice import DistanceChoice, choose
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.shaping import needs_reverse_zone
from zonewatch.protection.distance.wording import DistanceWording
from zonewatch.protection.judgement import STEPPED_EVENTS, FailedSimulation, Judgement
from zonewatch.protection.layout import RelayStatus
from zonewatch.protection.wording import Reason


class DistanceAdvice(GroupAdvice):
    """The advice for distance relays. With no stored groups in the grid, `choice` is None."""

    def __init__(
        self,
        settings: DistanceSettings,
        active: Ints,
        assumed: Bools,
        choice: DistanceChoice | None,
        judgement: Judgement,
    ) -> None:
        self.settings, self.choice, self.ids = settings, choice, settings.grid.relays.id
        self.topology, self.judgement, self.known = settings.network.topology, judgement, settings.stored.known
        self.active_group, self.active_assumed = active, assumed
        tested = settings.ok & settings.stored.known
        self.advised_group = np.where(tested, choice.group, _band(settings)) if choice else _band(settings)
        self.no_adequate_group = settings.ok & (self.advised_group == NO_GROUP)
        self.active_unsafe = tested & ~choice.active_is_safe if choice else tested
        self.zone1_warning = settings.changes.zone1_warning

    def failure(self, row: int) -> ZoneCheck | FailedSimulation | None:
        active = int(self.active_group[row])
        if not (self.active_unsafe[row] and self._holds(row, active)):
            return None
        worst = self.settings.check_results(row, active, self.active_group)[0]
        simulated = self.judgement.fails.get((row, active))
        return FailedSimulation(simulated) if simulated and worst.margin_pct >= 0 else worst

    def return_before(self, row: int) -> list[int]:
        """Unknown groups cannot be simulated. Their band's zone 2 is suspect if it is longer or quicker than normal."""
        settings = self.settings
        if self.known[row] or self.advised_group[row] in (NO_GROUP, NORMAL_GROUP):
            return super().return_before(row)
        longer = settings.changes.pct[row, 3] >= settings.options.band_2_pct
        quicker = settings.zones.t_s[row, 1] < settings.stored.t2_s[row, 0].min()
        causes = settings.causes.of(row) if longer or quicker else np.zeros(0, dtype=np.intp)
        return list(causes[~self.topology.closed[causes]].tolist())

    def _reason_while_safe(self, row: int) -> Reason | None:
        if self.choice and self.known[row] and self._follows_neighbour(row):
            return "neighbour"
        if self.advised_group[row] == NORMAL_GROUP and self.settings.changes.band[row] == 1:
            return "return"
        return None if self.known[row] else "band"

    def switch_after(self, row: int) -> list[int]:
        """The relays that must have switched first: the others of its line, and any that would overlap this one."""
        others = self._changing_by_line.get(int(self._line[row]), []).copy()
        if self.choice:
            others += self.choice.awaited[self.choice.waiting == row].tolist()
        due = [other for other in dict.fromkeys(others) if self.change[other] and self.change[row]]
        return [other for other in due if self._turn(other) < self._turn(row)]

    def cause(self, row: int) -> Ints:
        """The breakers behind the advice. A return has none, nor has a failure that no switching brought about."""
        causes, failure = self.settings.causes, self.failure(row)
        unmoved = self.reason(row) in ("return", "unknown_group") or not self.settings.ok[row]
        in_band_1 = self.settings.changes.band[row] == 1
        standing = isinstance(failure, ZoneCheck) and (failure.check == "load" or (in_band_1 and not causes.reach(row)))
        return np.zeros(0, dtype=np.intp) if unmoved or standing else causes.of(row)

    def status(self, row: int) -> str:
        return RelayStatus(self.settings.status[row]).name.lower()

    def groups(self, row: int) -> list[dict[str, Any]]:
        numbers = np.flatnonzero(self.settings.stored.has[row] & self.settings.ok[row]) + 1
        checked = {number: self.settings.check_results(row, number, self.active_group) for number in numbers.tolist()}
        simulated = {number: self.judgement.fails.get((row, number)) for number in checked}
        return [
            {
                "group": number,
                "safe": checks[0].margin_pct >= 0 and not found,
                "checks": list(map(asdict, checks)),
                STEPPED_EVENTS: found and found.model_dump(),
                "harm": self.judgement.harms.get((row, number)),
            }
            for (number, checks), found in zip(checked.items(), simulated.values(), strict=True)
        ]

    def zone1_text(self, row: int) -> str:
        return replace(self._wording(row), cause=self.settings.causes.of(row)).zone1_warning()

    def _figures(self, row: int) -> dict[str, Any]:
        settings, stored, advised = self.settings, self.settings.stored, self.advised_group[row]
        is_stored = self._holds(row, advised)
        record = stored.zones.record(row * stored.width + advised - 1) if is_stored else settings.zones.record(row)
        if is_stored and stored.is_shaped[setting := row * stored.width + advised - 1]:
            zones = [stored.elements.record(each) for each in stored.elements.of_owner(setting)]
            record |= {"zones": zones, "teleprotection": stored.teleprotection[row, advised - 1]}
        elif not is_stored and stored.is_shaped[row * stored.width]:
            record["zones"] = [settings.elements.record(each) for each in settings.elements.of_owner(row)]
        return {
            "groups_known": stored.known[row],
            "band": settings.changes.band[row] or None,
            "settings": record,
            "change_pct": settings.change_pct(row),
        }

    def _wording(self, row: int) -> DistanceWording:
        settings = self.settings
        scheme = settings.grid.relay_scheme
        waiting = self.choice.waiting[self.choice.awaited == row] if self.choice else []
        blocks = [self.ids[other] for other in waiting if scheme[other] == scheme[row] >= 0]
        assumed = settings.assumed[row]
        return DistanceWording(
            **self._facts(row), flags=settings.flags, data_assumed=assumed, settings=settings, blocks=blocks
        )

    def _holds(self, row: int, group: int) -> bool:
        return bool(self.settings.stored.holds(np.array([row]), np.array([group]))[0])

    def _follows_neighbour(self, row: int) -> bool:
        return self.choice is not None and bool((self.choice.awaited == row).any())

    @cached_property
    def _line(self) -> Ints:
        return np.asarray(self.settings.grid.lines.line_of[self.settings.layout.line])

    @cached_property
    def _changing_by_line(self) -> dict[int, list[int]]:
        by_line: dict[int, list[int]] = {}
        for row in np.flatnonzero(self.change).tolist():
            by_line.setdefault(int(self._line[row]), []).append(row)
        return by_line

    def _turn(self, row: int) -> tuple[int, bool, int, int]:
        """An unsafe end goes before a safe one, and otherwise the from end. At one end, Main 1 always goes first."""
        grid, depth = self.settings.grid, int(self.choice.depth[row]) if self.choice else 0
        twin = grid.relay_twin[row]
        unsafe = self.active_unsafe[row] or (twin >= 0 and self.active_unsafe[twin])
        return depth, not unsafe, int(grid.relay_breaker[row]), int(grid.relays.main_1[row] != "")


def _band(settings: DistanceSettings) -> Ints:
    """A longer zone 2 is not advised unseen where it could outrun the far end's blocking zone."""
    band = settings.changes.band
    if not len(settings.grid.relay_schemes):
        return band
    longer = (settings.changes.pct[:, 3:6] >= settings.options.band_2_pct).any(axis=1)
    return np.where(longer & needs_reverse_zone(settings.grid), NORMAL_GROUP, band)


def advise(
    settings: DistanceSettings,
    active_groups: Ints,
    previous: DistanceAdvice | None = None,
    judgement: Judgement | None = None,
) -> DistanceAdvice:
    """By the checks and the judgement so far: `Advisor` gives the advice that may be published.

    `active_groups` is 0 for a relay that has never reported. With no stored groups, the band is the group.
    """
    assumed, judgement = active_groups <= 0, judgement or Judgement()
    active = np.where(assumed, NORMAL_GROUP, active_groups).astype(np.intp)
    before = previous.advised_group if previous else active
    choice = choose(settings, active, before, judgement) if len(settings.grid.groups) else None
    return DistanceAdvice(settings, active, assumed, choice, judgement)
