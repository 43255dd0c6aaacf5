"""An alarm with its lifecycle state, and one change to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from zonewatch.alarms.condition import AlarmCondition
from zonewatch.alarms.lifecycle import AlarmEvent, AlarmState


@dataclass(frozen=True)
class Cause:
    """What a group of alarms has in common, such as one trip."""

    id: str
    text: str


@dataclass(frozen=True)
class Alarm:
    condition: AlarmCondition
    state: AlarmState
    present: bool
    """Whether the condition is there."""
    since: float
    changed: float
    cause: Cause
    sources: tuple[str, ...] = ()
    """The checks that report it. It returns to normal when the last of them stops."""
    by: str | None = None
    """Who last acknowledged, shelved or disabled it."""
    note: str | None = None
    shelved_until: float | None = None

    @property
    def id(self) -> str:
        return self.condition.id

    @property
    def standing(self) -> bool:
        """Whether the condition is present and the alarm is not shelved, suppressed or disabled."""
        return self.state in (AlarmState.UNACKNOWLEDGED, AlarmState.ACKNOWLEDGED)

    def export(self) -> dict[str, Any]:
        """The stored form, in which the condition's key is `finding`."""
        data = vars(self) | {"cause": vars(self.cause)}
        data["finding"] = vars(data.pop("condition"))
        return data

    @classmethod
    def restore(cls, data: dict[str, Any]) -> Alarm:
        data = dict(data)
        parts: dict[str, Any] = {
            "condition": AlarmCondition(**data.pop("finding")),
            "state": AlarmState(data["state"]),
            "cause": Cause(**data["cause"]),
            "sources": tuple(data["sources"]),
        }
        return cls(**(data | parts))


@dataclass(frozen=True)
class Change:
    event: AlarmEvent
    alarm: Alarm
    by: str | None = None
    is_news: bool = True
    """Whether to publish it; otherwise it is only stored."""
