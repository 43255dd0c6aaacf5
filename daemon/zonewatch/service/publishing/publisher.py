"""The publisher: the one object through which the jobs publish, raise alarms, store and count."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.errors import InputError
from zonewatch.messages.security import SecurityMessage
from zonewatch.service.clock import Clock
from zonewatch.service.logs import LogLimiter
from zonewatch.service.metrics import Metrics
from zonewatch.service.publishing.advice import StandingAdvice
from zonewatch.service.publishing.alarms import AlarmPublisher
from zonewatch.service.publishing.returns import ReturnDuties
from zonewatch.service.publishing.topics import RetainedTopics
from zonewatch.service.storage.directory import StateDirectory
from zonewatch.service.workers.process import WorkerError

log = structlog.get_logger()


class Publisher:
    def __init__(
        self, grid_name: str, root: str, options: AlarmOptions, directory: StateDirectory, clock: Clock
    ) -> None:
        self.clock, self._directory = clock, directory
        self.store = store = directory.store
        self.metrics = Metrics(grid_name)
        self.topics = RetainedTopics(root, store)
        self.alarms = AlarmPublisher(options, self.topics, store, self.metrics, clock)
        self.advice = StandingAdvice(self.topics, store, clock)
        self.returns = ReturnDuties(store)
        self.failing: dict[str, str] = {}
        """Why, by study."""
        self.security: SecurityMessage | None = None
        """The newest that was published."""
        self._log_limit = LogLimiter()

    def rejected(self, reason: str, detail: str) -> None:
        self.metrics.rejected.labels(reason).inc()
        if self._log_limit.allows(reason):
            log.warning("message rejected", reason=reason, detail=detail)

    def tick(self) -> None:
        self.alarms.tick()
        for reason, count in self._log_limit.renew(self.clock.monotonic()).items():
            log.warning("more messages rejected", reason=reason, count=count)

    def report_storage(self) -> None:
        self.trouble("state_lost", self._directory.recent_loss())
        failures = self._directory.failures()
        for part, failure in failures.items():
            remedy = "end the program that locks it" if "locked" in (failure or "") else "free the disk or mend it"
            text = f"The {part} cannot be written ({failure}), though monitoring goes on: {remedy}."
            self.trouble("storage_failed", text if failure else None, part)
        self.metrics.storage_ok.set(not any(failures.values()))
        self.metrics.outbox.set(self.store.outbox_size)

    def trouble(self, kind: str, text: str | None, element: str = "") -> None:
        """Raise an alarm about the daemon itself, or with None clear it."""
        self.alarms.report(f"{kind}:{element}", [condition(kind, element, text)] if text else [])

    @contextmanager
    def study(self, name: str) -> Iterator[None]:
        """Time a study. Should it throw, that becomes an alarm, and the work goes on after the block."""
        start = time.perf_counter()
        try:
            yield
        except Exception as error:
            self.failed(name, error)
        else:
            self.succeeded(name, time.perf_counter() - start)

    def succeeded(self, study: str, duration_s: float) -> None:
        self.metrics.studied(study, duration_s, self.clock.now())
        self.failing.pop(study, None)
        self.trouble("study_failed", None, study)

    def failed(self, study: str, error: Exception) -> None:
        self.metrics.failures.labels(study).inc()
        failure = error if isinstance(error, WorkerError) else WorkerError.of(error)
        reason = str(error) if isinstance(error, InputError) else failure.summary
        if self.failing.get(study) != reason:
            log.error("study failed", study=study, reason=reason, exception=failure.trace or None)
        self.failing[study] = reason
        text = f"The {study} study fails ({reason[:300]}): do not rely on its results, and have the log looked at."
        self.trouble("study_failed", text, study)
