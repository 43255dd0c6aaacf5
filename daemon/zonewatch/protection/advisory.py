"""The parts of sentences that advice for every kind of relay has in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from zonewatch.grid.arrays import Ints
from zonewatch.grid.labels import breaker_label
from zonewatch.grid.topology import Topology
from zonewatch.inputs.listing import listed

PLAIN_REASONS = {
    "return": "the grid around it is as normal",
    "unknown_group": "the groups table does not hold that group",
}
_DOUBTS = {
    "converter_fed": "fed mostly by converters",
    "negative_reactance": "beside a negative reactance",
    "zone_cut_short": "tested on only a part of its zone",
}


@dataclass(frozen=True)
class Standing:
    """A relay, the group that it is in, and the breakers behind the advice for it."""

    row: int
    active_group: int
    active_assumed: bool
    cause: Ints

    @property
    def active(self) -> str:
        return f"group {self.active_group}" + (" (assumed, not reported)" if self.active_assumed else "")

    def move(self, label: str, reason: str, advised: int, after: Sequence[str]) -> str:
        order = f", after {listed(after)} {'have' if len(after) > 1 else 'has'} switched" if after else ""
        return (
            f"{'Return' if reason == 'return' else 'Switch'} the {label} from {self.active} to group {advised}{order}"
        )

    def with_cause(self, topology: Topology) -> str:
        grid, closed = topology.grid, topology.closed
        states = [f"{breaker_label(grid, b)} {'closed' if closed[b] else 'open'}" for b in self.cause.tolist()]
        return f"with {listed(list(dict.fromkeys(states)))}, " if states else ""


def doubts(flags: Iterable[str], assumed: bool, *others: str) -> str:
    words = [f"low confidence, being {_DOUBTS[name]}" for name in flags if name in _DOUBTS]
    words += ["some fault data are assumed", *others] if assumed else others
    return f"; {', '.join(words)}" if words else ""
