"""The security message: the screening result, the slow worker's checks, and how far the inputs can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.model import Grid
from zonewatch.messages.security import AcSummary, EstimateSummary, LinearSummary, QualifiedSummary, SecurityMessage
from zonewatch.security.state import OperatingState
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.publishing.verdict import Evidence, verdict
from zonewatch.service.workers.study_input import StudyInput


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
        self.evidence = Evidence()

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

    def weigh(self, **findings: str) -> None:
        """Set fields of the evidence, and publish the verdict again if that is news."""
        evidence = replace(self.evidence, **findings)
        if evidence != self.evidence:
            self.evidence = evidence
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
        """Add the verdict to a study that has only just ended, such as a what-if."""
        return self._qualified(inputs, state, summary, replace(self.evidence, screening_lag="", ac_lag=""))

    def _qualified(
        self, inputs: StudyInput, state: OperatingState, summary: LinearSummary, evidence: Evidence
    ) -> QualifiedSummary:
        found = verdict(self._grid, inputs, state, summary.assumed_injections, evidence)
        return QualifiedSummary.of(
            summary,
            status="unsolved" if summary.violation_count is None else found.status,
            operating_state=found.state.state,
            reason=found.state.reason,
            doubt=found.doubt or None,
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
            state = max(checked.state, state, key=lambda it: it.gravity)
        else:
            checked = None
        publisher = self._publisher
        publisher.security = message = SecurityMessage.of(
            self._qualified(inputs, state, summary, self.evidence),
            ts=publisher.clock.timestamp(),
            ac=checked.ac if checked else AcSummary(status=self._waiting),
            estimate=checked.estimate if checked else EstimateSummary(status=self._waiting),
        )
        publisher.topics.summarise("security", message)
        publisher.metrics.show_state(message.operating_state)
        publisher.metrics.violations.set(np.nan if message.violation_count is None else message.violation_count)
