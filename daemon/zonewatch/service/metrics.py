"""Prometheus metrics. Every series starts at zero, and none has a label per relay or breaker."""

from collections.abc import Iterable
from itertools import product
from typing import TypeVar, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

from zonewatch import __version__
from zonewatch.alarms.catalogue import KINDS
from zonewatch.alarms.condition import PRIORITIES
from zonewatch.security.state import State
from zonewatch.telemetry.receipts import REASONS

Family = TypeVar("Family", Counter, Gauge, Histogram)

STUDIES = (
    "settings",
    "screening",
    "advice",
    "estimate",
    "ac",
    "redispatch",
    "reliability",
    "interruptions",
    "record",
    "what_if",
)
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self, grid_name: str) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Info("zonewatch_build", "The release, and the grid's name.", registry=self.registry)
        build.info({"version": __version__, "grid": grid_name})
        new = self._family
        self.received = new(Counter, "messages_received", "Messages from SCADA.")
        self.rejected = new(Counter, "messages_rejected", "Messages refused, whole or in part.", reason=REASONS)
        self.points = new(Counter, "points_received", "States and values taken in.")
        self.switchings = new(Counter, "breaker_changes", "Changes of a breaker's position.")
        self.published = new(Counter, "messages_published", "Messages that the broker confirmed.")
        self.connections = new(Counter, "broker_connections", "Connections made to the broker.")
        self.connected = new(Gauge, "broker_connected", "1 while the broker is connected.")
        self.ready = new(Gauge, "ready", "1 while /readyz answers 200.")
        self.last_message = new(Gauge, "last_message_timestamp_seconds", "When SCADA was last heard.")
        self.doubtful = new(Gauge, "breakers_doubtful", "Breakers that were reported but are not trusted.")
        self.unheard = new(Gauge, "breakers_unheard", "Breakers that were never reported.")
        self.duration = new(Histogram, "analysis_duration_seconds", "How long a study took.", study=STUDIES)
        self.failures = new(Counter, "analysis_failures", "Studies that ended in an error.", study=STUDIES)
        self.last_analysis = new(Gauge, "last_analysis_timestamp_seconds", "When a study last ended.", study=STUDIES)
        self.state = new(Gauge, "operating_state", "1 for the present operating state.", state=get_args(State))
        self.violations = new(Gauge, "violations", "Pairs of an outage and a violated limit, by linear screening.")
        self.alarms = new(Gauge, "alarms", "Standing alarms.", kind=KINDS, priority=PRIORITIES)
        self.unacknowledged = new(Gauge, "alarms_unacknowledged", "Standing alarms that nobody has acknowledged.")
        self.annunciations = new(Counter, "alarm_groups_raised", "New groups of alarms; ten in ten minutes is a flood.")
        self.advisories = new(Gauge, "advisories", "Standing setting-group advisories.")
        self.outbox = new(Gauge, "outbox_messages", "Messages that wait for the broker.")
        self.storage_ok = new(Gauge, "storage_ok", "1 while the state and the journal can be written.")
        self.reload_ok = new(Gauge, "reload_ok", "0 after a reload was refused.")
        self.customers_out = new(Gauge, "customers_out", "Customers without supply.")
        self.saifi = new(Gauge, "saifi", "Sustained interruptions per customer, this year.")
        self.saidi = new(Gauge, "saidi_seconds", "Time without supply per customer, this year.")
        self.maifi = new(Gauge, "maifi", "Momentary interruptions per customer, this year.")
        self.state.labels("unknown").set(1)
        self.reload_ok.set(1)

    def _family(self, kind: type[Family], name: str, meaning: str, /, **labels: Iterable[str]) -> Family:
        family: Family
        if kind is Histogram:
            family = kind(f"zonewatch_{name}", meaning, labels, registry=self.registry, buckets=_BUCKETS_S)  # type: ignore[call-arg]
        else:
            family = kind(f"zonewatch_{name}", meaning, labels, registry=self.registry)
        for values in product(*labels.values()) if labels else ():
            family.labels(*values)
        return family

    def studied(self, study: str, duration_s: float, now: float) -> None:
        self.duration.labels(study).observe(duration_s)
        self.last_analysis.labels(study).set(now)

    def show_state(self, present: str) -> None:
        for state in get_args(State):
            self.state.labels(state).set(state == present)
