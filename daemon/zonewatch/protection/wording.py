"""The sentences of advice. Each kind of relay supplies its own phrases for them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.labels import plant_labels, state_labels
from zonewatch.grid.topology import Topology
from zonewatch.inputs.listing import listed
from zonewatch.protection.judgement import FailedSimulation, FaultEvidence

Reason = Literal[
    "unsafe", "neighbour", "backup", "mends", "closer", "band", "return", "unknown_group", "no_adequate_group"
]

_LOW_CONFIDENCE = {
    "converter_fed": "fed mostly by converters",
    "negative_reactance": "beside a negative reactance",
    "zone_cut_short": "tested on only a part of its zone",
}


class FailedCheck(Protocol):
    @property
    def check(self) -> str: ...
    @property
    def margin_pct(self) -> float: ...
    @property
    def against(self) -> str | None: ...


@dataclass(frozen=True)
class Wording(ABC):
    """What is to be said of one relay."""

    NOT_IN_USE: ClassVar[str]
    """What is said of a relay that sees no fault in this topology."""
    COORDINATED_WITH: ClassVar[str]

    row: int
    active_group: int
    active_assumed: bool
    topology: Topology
    cause: Ints
    """The breakers behind the advice."""
    failure: FailedCheck | None
    mends: FaultEvidence | None
    delay_s: float
    return_before: list[int]
    refused: Mapping[int, str]
    """By group, the harm for which the judge has ruled it out."""
    flags: Mapping[str, Bools]
    data_assumed: bool

    @property
    def assumed(self) -> bool:
        return bool(self._assumptions())

    @property
    def low_confidence(self) -> list[str]:
        return [
            _LOW_CONFIDENCE[name] for name, mask in self.flags.items() if name in _LOW_CONFIDENCE and mask[self.row]
        ]

    def advisory(self, reason: Reason | None, advised: int, after: Sequence[str]) -> str:
        if reason is None:
            state = f"can stay in {self._active()}" if advised else self.NOT_IN_USE
            return f"The {self._label()} {state}{self._return_clause()}."
        if reason == "no_adequate_group":
            return self.inadequate()
        if reason == "return":
            why = "the grid around it is as normal"
        elif reason == "unknown_group":
            why = "the groups table does not hold that group"
        elif reason in ("unsafe", "backup"):
            why = self._failed()
        elif reason == "mends":
            why = self.mends.text if self.mends else ""
        elif reason == "closer":
            why = f"{self._wanted()}, and group {advised} is safe and closer to that"
        else:
            why = self._other_reason(reason, advised)
        if self.mends and reason != "mends" and not isinstance(self.failure, FailedSimulation):
            why += f"; as it stands, {self.mends.text}"
        if self.delay_s:
            why += f"; group {advised} clears some faults up to {self.delay_s:.2f} s later"
        why += self._return_clause()
        verb = "Return" if reason == "return" else "Switch"
        order = f", after {listed(after)} {'have' if len(after) > 1 else 'has'} switched" if after else ""
        return self._sentence(f"{verb} the {self._label()} from {self._active()} to group {advised}{order}", why)

    def inadequate(self) -> str:
        if self.failure:
            why = f"in {self._active()} {self._failed()}"
        else:
            why = (
                f"none of its groups is both safe now and {self.COORDINATED_WITH} the groups advised for its neighbours"
            )
        for group, harm in list(self.refused.items())[:2]:
            why += f"; in group {group}, {harm}"
        action = f"Call a protection engineer, as no stored group suits the {self._label()}"
        return self._sentence(action, f"{why}; {self._remedy()}")

    def _failed(self) -> str:
        return self.failure.evidence.text if isinstance(self.failure, FailedSimulation) else self._failure()

    def _return_clause(self) -> str:
        return f"; return it to group 1 before closing {self._to_close()}" if self.return_before else ""

    def _to_close(self) -> str:
        return listed(plant_labels(self.topology.grid, self.return_before))

    def _sentence(self, action: str, why: str) -> str:
        """ACTION: with CAUSE, WHY; CAVEATS."""
        grid, closed = self.topology.grid, self.topology.closed
        states = state_labels(grid, self.cause.tolist(), closed)
        cause = f"with {listed(states)}, " if states else ""
        caveats = ", ".join([f"low confidence, being {words}" for words in self.low_confidence] + self._assumptions())
        return f"{action}: {cause}{why}{'; ' if caveats else ''}{caveats}."

    def _active(self) -> str:
        return f"group {self.active_group}" + (" (assumed, not reported)" if self.active_assumed else "")

    def _assumptions(self) -> list[str]:
        return ["some fault data are assumed"] if self.data_assumed else []

    @abstractmethod
    def _label(self) -> str:
        """The relay, by its stations and its id."""

    @abstractmethod
    def _failure(self) -> str:
        """What is wrong with the active group."""

    @abstractmethod
    def _wanted(self) -> str:
        """What this topology calls for."""

    @abstractmethod
    def _other_reason(self, reason: Reason, advised: int) -> str: ...

    @abstractmethod
    def _remedy(self) -> str:
        """What an engineer could set, where no stored group will do."""
