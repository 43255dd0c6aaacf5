"""An alarm as it stands, and a change to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from zonewatch.alarms.finding import Finding
from zonewatch.alarms.lifecycle import Event, State


@dataclass(frozen=True)
class Cause:
    """What a group of alarms has in common, such as one trip."""

    id: str
    text: str


@dataclass(frozen=True)
class Alarm:
    finding: Finding
    state: State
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
        return self.finding.id

    @property
    def standing(self) -> bool:
        """Present, and not hidden from the operator."""
        return self.state in (State.UNACKNOWLEDGED, State.ACKNOWLEDGED)

    def export(self) -> dict[str, Any]:
        return vars(self) | {"finding": vars(self.finding), "cause": vars(self.cause)}

    @classmethod
    def restore(cls, data: dict[str, Any]) -> Alarm:
        parts: dict[str, Any] = {
            "finding": Finding(**data["finding"]),
            "state": State(data["state"]),
            "cause": Cause(**data["cause"]),
            "sources": tuple(data["sources"]),
        }
        return cls(**(data | parts))


@dataclass(frozen=True)
class Change:
    event: Event
    alarm: Alarm
    by: str | None = None
    is_news: bool = True
    """Otherwise it only needs storing."""
