"""The likelier topology: the breaker states that the flows suggest, where they contradict those reported."""

from __future__ import annotations

from dataclasses import dataclass, replace

from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import listed
from zonewatch.messages.wording import with_clause
from zonewatch.security.estimation.result import StateEstimate, SuspectBreaker


@dataclass(frozen=True, eq=False)
class LikelierTopology:
    snapshot: Snapshot
    suspects: tuple[SuspectBreaker, ...]

    @classmethod
    def of(cls, reported: Snapshot, estimate: StateEstimate, is_current: bool) -> LikelierTopology | None:
        """None if no breaker is suspect. An earlier estimate's suspects stay so until their reports change."""
        closed = reported.closed.copy()
        suspects = tuple(
            it for it in estimate.suspect_breakers if (closed[list(it.breakers)] == (it.reported == "closed")).all()
        )
        if not suspects:
            return None
        if is_current:
            return cls(replace(estimate.corrected, revision=reported.revision), suspects)
        for suspect in suspects:
            closed[list(suspect.breakers)] = suspect.reported == "open"
        return cls(reported.with_closed(closed), suspects)

    @property
    def elements(self) -> list[str]:
        return [it.element for it in self.suspects]

    def qualify(self, text: str) -> str:
        """Add to a sentence that it rests on this topology."""
        states = [f"{it.element} {'open' if it.reported == 'closed' else 'closed'}" for it in self.suspects]
        return with_clause(text, f"this takes {listed(states, 3)}, as the flows suggest and against the report")

    def worse_conditions(
        self, reported: dict[str, list[AlarmCondition]], own: dict[str, list[AlarmCondition]]
    ) -> dict[str, list[AlarmCondition]]:
        """The conditions of both topologies, by source. Of two for one element, the worse is kept."""
        merged = {source: {it.id: it for it in found} for source, found in reported.items()}
        for source, found in own.items():
            kept = merged.setdefault(source, {})
            for it in found:
                if it.id not in kept or _severity(it) > _severity(kept[it.id]):
                    details = it.details | {"reversed_elements": self.elements}
                    kept[it.id] = replace(it, text=self.qualify(it.text), details=details)
        return {source: list(kept.values()) for source, kept in merged.items()}


def _severity(condition: AlarmCondition) -> tuple[int, float]:
    return condition.rank, condition.value or 0.0
