"""An alarm condition: what a study or a check reports, before delays and the lifecycle make it an alarm."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

Priority = Literal["low", "medium", "high", "critical"]
PRIORITIES: tuple[Priority, ...] = ("low", "medium", "high", "critical")


@dataclass(frozen=True)
class AlarmCondition:
    kind: str
    element: str
    priority: Priority
    text: str
    """One sentence that an operator can act on."""
    details: dict[str, Any] = field(default_factory=dict)
    value: float | None = None
    deadband: float = 0.0
    """With a value, the alarm is announced again only when that has moved by more than this."""
    marginal: bool = False
    """Inside the limit but within the deadband: it keeps an alarm that stands, and raises none."""
    revision: int = 0

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.element}" if self.element else self.kind

    @property
    def rank(self) -> int:
        return PRIORITIES.index(self.priority)

    @property
    def unchecked(self) -> bool:
        """Whether it is only as last found, because its source could not check it again."""
        return bool(self.details.get("unchecked"))

    def as_unchecked(self) -> AlarmCondition:
        return replace(self, details=self.details | {"unchecked": True})

    def says_more_than(self, shown: AlarmCondition) -> bool:
        if len({(it.priority, it.details.get("assumed"), it.unchecked) for it in (self, shown)}) > 1:
            return True
        if self.details.get("reversed_elements") != shown.details.get("reversed_elements"):
            return True
        if self.value is None or shown.value is None:
            return (self.text, self.details) != (shown.text, shown.details)
        return abs(self.value - shown.value) > self.deadband
