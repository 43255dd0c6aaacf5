"""Groups that a relay must leave before an outage ends. This outlasts the advisory, a restart and a reload."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

from pydantic import TypeAdapter

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.labels import plant_labels, restoring_label
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.listing import listed
from zonewatch.messages.wording import with_clause
from zonewatch.service.storage.store import StateStore
from zonewatch.service.workers.advisories import RelayResult
from zonewatch.service.workers.study_input import StudyInput


@dataclass(frozen=True)
class ReturnDuty:
    """The relay must not be in this group while one of these breakers is closed."""

    relay: str
    group: int
    breakers: list[str]
    entered: bool = False
    """The relay has reported the group."""
    returned: bool = False
    """It has gone back to the normal group since."""


_DUTIES = TypeAdapter(list[ReturnDuty])


class ReturnDuties:
    def __init__(self, store: StateStore) -> None:
        self._store = store
        stored = store.read("returns", lambda _, duties: _DUTIES.validate_python(duties)).get("duties", [])
        self.duties = {(duty.relay, duty.group): duty for duty in stored}

    def take(self, news: RelayResult, grid: Grid, judged: StudyInput, now: StudyInput) -> None:
        """Renew the duties from a judgement. It knows only open breakers, and only the group to be in."""
        duties = {}
        for key, old in self.duties.items():
            if now.group_of(grid, old.relay) == old.group:
                closed = {*judged.closed_among(grid, old.breakers), *now.closed_among(grid, old.breakers)}
                advisory = news.advisories.get(old.relay)
                other_group = (advisory.advised_group if advisory else judged.group_of(grid, old.relay)) != old.group
                if closed or other_group:
                    duties[key] = old
        for key, breakers in news.return_before.items():
            if key in duties:
                duties[key] = replace(duties[key], breakers=list(dict.fromkeys(duties[key].breakers + breakers)))
            elif key in self.duties and set(breakers) & set(self.duties[key].breakers):
                duties[key] = replace(self.duties[key], breakers=breakers)
            else:
                duties[key] = ReturnDuty(*key, breakers)
        self._keep(duties)

    def note_groups(self, grid: Grid, now: StudyInput) -> None:
        duties = dict(self.duties)
        for key, duty in duties.items():
            group = now.group_of(grid, duty.relay)
            if group == duty.group:
                duties[key] = replace(duty, entered=True, returned=False)
            elif duty.entered:
                duties[key] = replace(duty, returned=group == NORMAL_GROUP)
        self._keep(duties)

    def conditions(self, grid: Grid, now: StudyInput) -> list[AlarmCondition]:
        """One for each relay that reports such a group: low while the breakers are open, and high once one is not."""
        found = []
        for duty in self.duties.values():
            if now.group_of(grid, duty.relay) != duty.group:
                continue
            action = f"Return relay {duty.relay} from group {duty.group} to group {NORMAL_GROUP}"
            if closed := now.closed_among(grid, duty.breakers):
                kind, breakers = "closed_before_return", closed
                danger = f"in that group some faults end worse with {_plant(grid, closed)} in service"
                text = f"{action} now: {_came_back(grid, closed)}, and {danger}."
            else:
                kind, breakers = "return_before_closing", duty.breakers
                text = f"{action} before {restoring_label(grid, breakers, as_plant=True)}."
            text = apart_from_twin(grid, duty.relay, text)
            details = {"active_group": duty.group, "breakers": breakers}
            found.append(condition(kind, duty.relay, text, details=details, revision=now.revision))
        return found

    def supposing(self, grid: Grid, supposed: StudyInput) -> list[AlarmCondition]:
        """The warnings of a what-if, also for relays that were advised such a group and never report theirs."""
        found = []
        for duty in self.duties.values():
            group, closed = supposed.group_of(grid, duty.relay), supposed.closed_among(grid, duty.breakers)
            if closed and group in (duty.group, 0):
                where = f"it is in group {duty.group}" if group else f"it may be in group {duty.group}, as advised"
                text = (
                    f"First return relay {duty.relay} to group {NORMAL_GROUP}: {where}, "
                    f"in which some faults end worse with {_plant(grid, closed)} in service."
                )
                found.append(condition("closed_before_return", duty.relay, apart_from_twin(grid, duty.relay, text)))
        return found

    def _keep(self, duties: dict[tuple[str, int], ReturnDuty]) -> None:
        if duties != self.duties:
            self.duties = duties
            self._store.put("returns", "duties", list(map(asdict, duties.values())) or None)


def apart_from_twin(grid: Grid, relay: str, text: str) -> str:
    """A call to switch a relay, with a warning where its line end has a second: a relay is blind while it switches."""
    row = grid.relays.index.get(relay)
    if row is None or (twin := grid.relay_twin[row]) < 0:
        return text
    return with_clause(text, f"never switch it together with {grid.relays.id[twin]}")


def _came_back(grid: Grid, names: list[str]) -> str:
    channels = grid.breakers.channel_index
    breakers = [name for name in names if name not in channels]
    parts = [f"{listed(breakers)} closed first"] if breakers else []
    return ", ".join(parts + [f"channel {name} is back" for name in names if name in channels])


def _plant(grid: Grid, breakers: list[str]) -> str:
    """A reload may have taken a breaker out of the model."""
    index = grid.breakers.index
    known = plant_labels(grid, [index[name] for name in breakers if name in index])
    return listed(known + [name for name in breakers if name not in index])
