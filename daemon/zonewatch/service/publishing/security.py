"""The security message: the screening result, the slow worker's checks, and how far the inputs can be trusted."""

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.model import Grid
from zonewatch.messages.security import AcSummary, EstimateSummary, LinearSummary, QualifiedSummary, SecurityMessage
from zonewatch.security.state import OperatingState
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality, switchgear_quality

_GRAVITY = ("normal", "unknown", "alert", "restorative", "emergency", "extreme")


@dataclass(frozen=True, eq=False)
class SlowResult:
    """The slow worker's result. It counts only while its breaker states and its linear operating state hold."""

    closed: Bools
    linear: str
    state: OperatingState
    ac: AcSummary
    estimate: EstimateSummary


class SecurityPublisher:
    def __init__(self, publisher: Publisher, grid: Grid, slow_lane: bool) -> None:
        self._grid = grid
        self._publisher = publisher
        self._waiting = "pending" if slow_lane else "off"
        self._linear: tuple[StudyInput, OperatingState, LinearSummary] | None = None
        self._checked: SlowResult | None = None
        self._judged: tuple[StudyInput, int | None] | None = None
        self._blind = ""

    def screened(self, inputs: StudyInput, state: OperatingState, summary: LinearSummary) -> None:
        self._linear = inputs, state, summary
        self._publish()

    def checked(self, checked: SlowResult) -> None:
        self._checked = checked
        self._publish()

    def judged(self, inputs: StudyInput, relays_to_change: int | None) -> None:
        """Correct the first count of relays, for as long as the breakers and groups are these."""
        self._judged = inputs, relays_to_change
        is_current = self._linear and self._linear[0].same_switches(inputs)
        if is_current and self.latest.relays_to_change != relays_to_change:
            self._publish()

    def set_blind(self, reason: str) -> None:
        """Set why no input at all is current, as when the broker is lost; empty if some is."""
        if reason != self._blind:
            self._blind = reason
            self._publish()

    @property
    def latest(self) -> SecurityMessage:
        """For the jobs that run only after the first screening result."""
        assert self._publisher.security is not None
        return self._publisher.security

    @property
    def linear_state(self) -> str:
        return self._linear[1].state if self._linear else "unknown"

    def qualified(self, inputs: StudyInput, state: OperatingState, summary: LinearSummary) -> QualifiedSummary:
        """Add the operating state and the inputs' quality. The state is never `normal` on untrusted inputs."""
        status, doubt, weighty = _trust(self._grid, inputs, summary.assumed_injections)
        if self._blind:
            status, state = "stale", OperatingState("unknown", f"{self._blind} On the last data: {state.state}.")
        elif weighty and state.state == "normal":
            state = OperatingState("unknown", f"{doubt} On that assumption no limit is violated.")
        return QualifiedSummary.of(
            summary,
            status="unsolved" if summary.violation_count is None else status,
            operating_state=state.state,
            reason=state.reason,
            doubt=self._blind or doubt or None,
        )

    def _publish(self) -> None:
        if self._linear is None:
            return
        inputs, state, summary = self._linear
        if self._judged and self._judged[1] != summary.relays_to_change and self._judged[0].same_switches(inputs):
            summary = summary.replace(relays_to_change=self._judged[1])
        checked = self._checked
        plant = self._grid.breakers.without_channels(inputs.closed)
        if checked is not None and np.array_equal(checked.closed, plant) and checked.linear == state.state:
            state = max(checked.state, state, key=lambda it: _GRAVITY.index(it.state))
        else:
            checked = None
        publisher = self._publisher
        publisher.security = message = SecurityMessage.of(
            self.qualified(inputs, state, summary),
            ts=publisher.clock.timestamp(),
            ac=checked.ac if checked else AcSummary(status=self._waiting),
            estimate=checked.estimate if checked else EstimateSummary(status=self._waiting),
        )
        publisher.topics.summarise("security", message)
        publisher.metrics.show_state(message.operating_state)
        publisher.metrics.violations.set(np.nan if message.violation_count is None else message.violation_count)


def _trust(grid: Grid, inputs: StudyInput, assumed_injections: int) -> tuple[str, str, bool]:
    """The inputs' status, its reason, and whether that forbids calling the grid normal."""
    counts = np.bincount(switchgear_quality(grid, inputs.quality), minlength=len(PointQuality))
    unheard = counts[PointQuality.UNHEARD]
    doubtful = counts.sum() - counts[PointQuality.GOOD] - unheard
    if doubtful:
        status = "stale" if counts[PointQuality.STALE] else "assumed"
        return status, f"Breakers that are stale or doubtful are taken as last reported ({doubtful}).", True
    if inputs.lost_measurements:
        weighty = 2 * inputs.lost_measurements > inputs.metered_count > 0
        return "stale", f"Stale or bad measurements are taken as last reported ({inputs.lost_measurements}).", weighty
    if unheard and unheard == counts.sum() and not inputs.metered_count:
        return "assumed", "Nothing has been heard from SCADA, so the grid is taken as modelled.", True
    doubts = [f"Unreported breakers are taken in their normal state ({unheard})."] if unheard else []
    if assumed_injections:
        doubts.append(f"Loads and generators that are not metered are taken as modelled ({assumed_injections}).")
    return "assumed" if doubts else "ok", " ".join(doubts), False
