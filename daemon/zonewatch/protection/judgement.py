"""What stepped-event simulation says of the groups of one kind of relay: for the choice, and for its wording."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from zonewatch.grid.arrays import Bools, Floats, Ints

STEPPED_EVENTS = "stepped_events"
"""The check that a group fails if its zone 1 or 2 trips for a bolted fault that another relay should clear."""

# What a group costs in the choice, on top of its distance from the calculated settings, which is below 10.
DELAYS_A_FAULT = 15.0
NEEDS_RETURN = 40.0
STAYS = -100.0
MENDS = -200.0
BACKUP_GAP = 1000.0
RETURNS = -1e6
HARMS = np.inf


class Published(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class FaultEvidence(Published):
    """Simulated faults that go wrong, with one of them as the example."""

    faults: int
    """How many of the simulated faults."""
    where: Literal["line", "bus"]
    """The kind of place of the example."""
    element: str
    """Its line or busbar."""
    position: float | None
    """Its share of the line's length, from the from bus."""
    type: str
    """AG, BC, BCG or ABC."""
    resistance_ohm: float
    """To earth for AG and BCG, and otherwise between the phases."""
    arc: bool
    """An arc adds to that."""
    outcome: Literal["cleared", "slow", "wrong_trip", "uncleared"]
    """How it ends."""
    wrong_trips: list[str]
    """The breakers that open though they should not."""
    cleared_s: float | None
    """When its current stops; null for never."""
    text: str
    """All that in words."""


@dataclass(frozen=True)
class FailedSimulation:
    """The check STEPPED_EVENTS, as the other failed checks are handed about."""

    evidence: FaultEvidence
    check: str = STEPPED_EVENTS
    margin_pct: float = np.nan

    @property
    def against(self) -> str:
        return self.evidence.element


@dataclass(eq=False)
class Judgement:
    """Keys are a relay's row and a group. While it is empty, a relay stays in any group that passes the checks."""

    closer: bool = False
    """A group that is merely closer to the calculated settings is worth advising."""
    fails: dict[tuple[int, int], FaultEvidence] = field(default_factory=dict)
    """The check STEPPED_EVENTS."""
    mends: dict[tuple[int, int], FaultEvidence] = field(default_factory=dict)
    """What goes wrong in the active group, and less so in this one."""
    examples: dict[tuple[int, int], FaultEvidence] = field(default_factory=dict)
    """The same for the advised groups, from the judge's closer look."""
    harms: dict[tuple[int, int], str] = field(default_factory=dict)
    """Why this group may not be advised."""
    delays_s: dict[tuple[int, int], float] = field(default_factory=dict)
    """The most by which it clears a fault later, though not slowly."""
    return_before: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    """The open breakers that must not close while the relay is in this group."""

    def passes(self, shape: tuple[int, ...]) -> Bools:
        """[relay, group - 1]"""
        passes = np.ones(shape, dtype=bool)
        for row, group in self.fails:
            passes[row, group - 1] = False
        return passes

    def cost(self, rows: Ints, active: Ints, width: int) -> Floats:
        """[row, group - 1], for these rising rows and their active groups."""
        stays = np.arange(1, width + 1) == active[:, None]
        cost = np.zeros(stays.shape)
        terms = (
            (self.mends, MENDS),
            (self.delays_s, DELAYS_A_FAULT),
            (self.return_before, NEEDS_RETURN),
            (self.harms, HARMS),
        )
        for keys, term in terms:
            for row, group in keys:
                if (place := np.searchsorted(rows, row)) < len(rows) and rows[place] == row:
                    cost[place, group - 1] += term
        return np.where(stays, 0.0 if self.closer else STAYS, cost)
