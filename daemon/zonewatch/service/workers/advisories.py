"""Advisories and relay alarms from the advice's arrays, each with the quality of the breakers that it rests on."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.labels import line_sections
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import listed
from zonewatch.messages.advisory import QualifiedAdvisory
from zonewatch.messages.wording import with_clause
from zonewatch.protection.advisory import GroupAdvice
from zonewatch.protection.distance.advice import DistanceAdvice
from zonewatch.service.workers.engines import give_way
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality

_MAX_NAMED = 20


@dataclass
class RelayResult:
    advisories: dict[str, QualifiedAdvisory] = field(default_factory=dict)
    """By relay."""
    conditions: list[AlarmCondition] = field(default_factory=list)
    reported_groups: dict[str, int] = field(default_factory=dict)
    return_before: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    """By a relay and the group that it is to be in: the breakers that must not close while it is."""
    distance_count: int | None = None
    """How many distance relays should change group."""

    def add(self, advice: GroupAdvice, branch: Ints, active: Ints, quality: BreakerQuality) -> None:
        ids, revision = advice.ids, quality.snapshot.revision
        for row in np.flatnonzero(advice.change).tolist():
            give_way()
            advisory = advice.advisory(row)
            text, doubts = quality.qualify(advisory.text, branch[row], advisory.cause)
            added = {"text": text, "revision": revision, **doubts}
            self.advisories[ids[row]] = QualifiedAdvisory(**dict(advisory) | added)
        for row in np.flatnonzero(advice.no_adequate_group).tolist():
            give_way()
            text, details = quality.qualify(advice.inadequate_text(row), branch[row], [])
            self.conditions.append(condition("no_adequate_group", ids[row], text, details=details, revision=revision))
        self.reported_groups |= dict(zip(ids[active > 0].tolist(), active[active > 0].tolist(), strict=True))
        to_be = np.where(advice.change, advice.advised_group, advice.active_group)
        for row in np.flatnonzero(to_be != NORMAL_GROUP).tolist():
            if breakers := advice.return_before(row):
                self.return_before[ids[row], int(to_be[row])] = quality.snapshot.grid.breakers.id[breakers].tolist()

    def drop_overtaken(self, grid: Grid, judged: StudyInput, now: StudyInput, settled: Bools) -> None:
        """Leave out each advisory whose own relay or breakers have changed since it was judged."""
        if judged.same_switches(now):
            return
        moved = set(grid.breakers.id[judged.closed != settled].tolist())
        for relay, advisory in list(self.advisories.items()):
            group = now.group_of(grid, relay)
            switched = group not in (0, advisory.active_group)
            if switched:
                self.reported_groups[relay] = group
            if switched or moved.intersection(advisory.cause) or now.closed_among(grid, advisory.return_before_closing):
                del self.advisories[relay]


def zone1_warning(advice: DistanceAdvice, revision: int) -> list[AlarmCondition]:
    """One alarm for all relays whose zone 1 needs review: it is an engineer's work, and must not fill the list."""
    if not len(rows := np.flatnonzero(advice.zone1_warning)):
        return []
    names = advice.settings.grid.relays.id[rows].tolist()
    text = advice.zone1_text(rows[0])
    if len(names) > 1:
        text = f"Have zone 1 of {len(names)} relays reviewed if this topology is to last: {listed(names, 3)}."
    return [condition("zone1_change", "", text, details={"relays": names[:200]}, revision=revision)]


class BreakerQuality:
    """The untrusted breakers and channels by bus.

    Advice rests on its cause, on all breakers one branch from its line's ends, and on the channels that end there.
    """

    def __init__(self, snapshot: Snapshot, quality: Ints) -> None:
        self.snapshot, self._quality = snapshot, quality
        grid, topology, breakers = snapshot.grid, snapshot.topology, snapshot.grid.breakers
        opposite = breakers.bus.copy()
        opposite[breakers.from_ends], opposite[breakers.to_ends] = grid.branches.to_bus, grid.branches.from_bus
        opposite[breakers.switches] = grid.switches.to_bus
        counts = breakers.is_switchgear | (quality != PointQuality.UNHEARD)
        doubtful = np.flatnonzero((counts & (quality > 0))[: breakers.channels.start])
        in_scheme = np.flatnonzero(grid.relay_scheme >= 0)
        channel = breakers.channels.start + grid.relay_scheme[in_scheme]
        terminal = grid.relay_breaker[in_scheme]
        self._order = (np.arange(len(quality)) + len(quality) * (quality == PointQuality.UNHEARD)).tolist()
        buses = topology.bus_of[np.concatenate([breakers.bus[doubtful], opposite[doubtful], breakers.bus[terminal]])]
        order = np.argsort(buses, kind="stable")
        self._breakers = np.concatenate([doubtful, doubtful, channel])[order]
        self._starts = np.searchsorted(buses[order], np.arange(len(grid.buses) + 1))

    def qualify(self, text: str, branch: int, cause: list[str]) -> tuple[str, dict[str, list[str]]]:
        """The text with a warning where one is due, and the fields that name the untrusted breakers and channels."""
        topology, breakers = self.snapshot.topology, self.snapshot.grid.breakers
        near = {breakers.index[name] for name in cause if name in breakers.index}
        sections = line_sections(topology.grid, branch)
        for bus in (*topology.from_bus[sections], *topology.to_bus[sections]):
            near.update(self._breakers[self._starts[bus] : self._starts[bus + 1]].tolist())
        doubtful = sorted((n for n in near if self._quality[n]), key=self._order.__getitem__)
        channels = [number for number in doubtful if number >= breakers.channels.start]
        doubtful = [number for number in doubtful if number < breakers.channels.start]
        names = breakers.id[doubtful].tolist()
        if doubtful and self._quality[doubtful[0]] == PointQuality.UNHEARD:
            text = with_clause(text, "unreported breakers nearby are assumed to be in their normal state")
        elif doubtful:
            others = f" (also in doubt: {listed(names[1:], 2)})" if len(names) > 1 else ""
            text = with_clause(
                text,
                f"first confirm breaker {names[0]}, which {PointQuality(self._quality[doubtful[0]]).words}{others}",
            )
        doubts = {"doubtful_breakers": names[:_MAX_NAMED]}
        if channels:
            text = with_clause(text, self._assumption(channels))
            doubts["doubtful_channels"] = breakers.id[channels[:_MAX_NAMED]].tolist()
        return text, doubts

    def _assumption(self, channels: list[int]) -> str:
        first, *others = self.snapshot.grid.breakers.id[channels].tolist()
        why = PointQuality(self._quality[channels[0]]).channel_words
        state = "in service" if self.snapshot.closed[channels[0]] else "lost"
        more = f" (also assumed: {listed(others, 2)})" if others else ""
        return f"channel {first} {why}, and is assumed to be {state}{more}"
