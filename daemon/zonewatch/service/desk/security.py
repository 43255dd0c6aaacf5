"""The security summary: the linear verdict, what the slow lane adds, and how far the inputs can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.security.state import OperatingState
from zonewatch.service.desk.bulletin import Message
from zonewatch.service.desk.desk import Desk
from zonewatch.service.lanes.moment import Moment
from zonewatch.telemetry.receipts import Doubt

_GRAVITY = ("normal", "unknown", "alert", "restorative", "emergency", "extreme")


@dataclass(frozen=True, eq=False)
class Checked:
    """What the slow lane found, and for which breaker states."""

    closed: Bools
    state: OperatingState
    ac: Message
    estimate: Message


class SecuritySummary:
    def __init__(self, desk: Desk, slow_lane: bool) -> None:
        self._desk = desk
        self._waiting = {"status": "pending" if slow_lane else "off"}
        self._linear: tuple[Moment, OperatingState, dict[str, Any]] | None = None
        self._checked: Checked | None = None
        self._blind = ""

    def screened(self, moment: Moment, state: OperatingState, summary: dict[str, Any]) -> None:
        self._linear = moment, state, summary
        self._publish()

    def checked(self, checked: Checked) -> None:
        self._checked = checked
        self._publish()

    def set_blind(self, reason: str) -> None:
        """Why nothing at all is known about the present; empty if something is."""
        if reason != self._blind:
            self._blind = reason
            self._publish()

    def _publish(self) -> None:
        if self._linear is None:
            return
        moment, state, summary = self._linear
        checked = self._checked
        if checked is not None and not np.array_equal(checked.closed, moment.closed):
            checked = None
        if checked is not None:
            state = max(state, checked.state, key=lambda it: _GRAVITY.index(it.state))
        status, doubt, weighty = _trust(moment)
        if status == "ok" and checked is not None and checked.estimate["status"] == "partial":
            status, doubt = "assumed", checked.estimate["text"]
        if self._blind:
            status, state = "stale", OperatingState("unknown", f"{self._blind} Last known: {state.state}.")
        elif weighty and state.state == "normal":
            state = OperatingState("unknown", f"{doubt} On that assumption no limit is violated.")
        body = summary | {
            "status": "unsolved" if summary["violation_count"] is None else status,
            "operating_state": state.state,
            "reason": state.reason,
            "doubt": self._blind or doubt or None,
            "ac": checked.ac if checked else self._waiting,
            "estimate": checked.estimate if checked else self._waiting,
        }
        self._desk.bulletin.summarise("security", body)
        self._desk.metrics.show_state(state.state)
        self._desk.metrics.violations.set(np.nan if summary["violation_count"] is None else summary["violation_count"])


def _trust(moment: Moment) -> tuple[str, str, bool]:
    """A status, its reason, and whether that forbids calling the grid normal."""
    counts = np.bincount(moment.doubt, minlength=len(Doubt))
    unheard, doubtful = counts[Doubt.UNHEARD], counts.sum() - counts[Doubt.NONE] - counts[Doubt.UNHEARD]
    if doubtful:
        status = "stale" if counts[Doubt.STALE] else "assumed"
        return status, f"Breakers that are stale or doubtful are taken as last reported ({doubtful}).", True
    if moment.lost_measurements:
        weighty = 2 * moment.lost_measurements > moment.metered_count > 0
        return "stale", f"Stale or bad measurements are taken as last reported ({moment.lost_measurements}).", weighty
    if unheard and unheard == len(moment.doubt) and not moment.metered_count:
        return "assumed", "Nothing has been heard from SCADA, so the grid is taken as modelled.", True
    if unheard:
        return "assumed", f"Unreported breakers are taken in their normal state ({unheard}).", False
    if not moment.metered_count:
        return "assumed", "No injection is metered, so loads and generation are the model's.", False
    return "ok", "", False
