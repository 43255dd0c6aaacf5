"""The messages that the daemon publishes. The AsyncAPI file is made from these, and the tests hold the daemon to them.

Later releases may add fields, so a consumer should pass over those that it does not know.
"""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from zonewatch.alarms.condition import Priority
from zonewatch.alarms.lifecycle import AlarmState as Lifecycle
from zonewatch.security.state import State as OperatingState


class Part(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, use_attribute_docstrings=True)


class Outgoing(Part):
    schema_version: Literal[1] = Field(alias="schema")
    ts: datetime
    """When it was made."""


class Status(Outgoing):
    """The daemon's heartbeat, and its last will. An `online` older than three heartbeats proves nothing."""

    state: Literal["starting", "online", "offline"]
    heartbeat_s: float | None = None
    """How often it is repeated."""
    version: str | None = None
    revision: int | None = None
    """That of the newest input."""
    inputs: dict[str, Any] | None = None
    """How many breakers, measurements and relays were heard and are trusted, and the state of each source."""
    failing_studies: list[str] = []


class Violation(Part):
    contingency: str | None
    """The outage after which it happens; null if it exists now."""
    element: str
    kind: Literal["overload", "low_voltage", "high_voltage"]
    value: float
    limit: float
    unit: Literal["MW", "MVA", "pu"]
    loading_pct: float
    pre_existing: bool


class AcCheck(Part):
    status: Literal["ok", "pending", "unsolved", "failed", "off"]
    revision: int | None = None
    violation_count: int | None = None
    worst: list[Violation] = []


class Security(Outgoing):
    """The verdict on the present grid. It follows every change at once, without waiting for it to settle."""

    revision: int
    """The state of the inputs that it was computed from. It only rises."""
    status: Literal["ok", "assumed", "stale", "unsolved"]
    doubt: str | None
    """Why the status is not ok."""
    operating_state: OperatingState
    """The worse of the linear and the AC verdict. It is never `normal` on stale or doubtful breaker states."""
    reason: str
    open_breakers: list[str]
    """All that differ from the model, so also those that are closed though normally open."""
    violation_count: int | None
    """Pairs of an outage and a violated limit, by linear screening."""
    worst: list[Violation]
    """The five worst elements, each once."""
    ac: AcCheck
    """The slow lane's check of the same breaker states, with voltages."""
    estimate: dict[str, Any]
    """The state estimate behind that check, with its own `status`."""


class Notice(Outgoing):
    state: Literal["active", "cleared"]
    """After `cleared` the retained copy is removed by an empty message."""
    since: datetime
    revision: int
    text: str
    """One sentence to act on."""


class Advisory(Notice):
    """A relay should change its setting group."""

    relay: str
    active_group: int
    active_group_assumed: bool
    """The relay has never reported its group."""
    advised_group: int
    band: int | None
    """1 to 4, by the largest change of zone 2 against the normal topology."""
    settings: dict[str, Any]
    """Those of the advised group, or those needed where the stored groups are unknown. Primary values."""
    change_pct: dict[str, float | None]
    """By setting, signed."""
    cause: list[str]
    """The breakers behind it."""
    switch_after: list[str]
    """Relays that must have switched first."""
    doubtful_breakers: list[str]
    """Breakers that it rests on, and that are unreported or not trusted."""
    escalated: bool
    """It has not been followed in time, and has raised an alarm."""
    group: str | None
    """The group of alarms that has the same cause."""


class Alarm(Outgoing):
    """Something that needs an operator's action."""

    id: str
    kind: str
    element: str | None
    priority: Priority
    state: Literal["active", "shelved", "suppressed", "cleared"]
    """After `cleared` the retained copy is removed by an empty message."""
    lifecycle: Lifecycle
    """Its state by ISA-18.2."""
    since: datetime
    revision: int
    text: str
    """One sentence to act on."""
    group: str
    cause: str
    """The group's heading."""
    by: str | None
    """Who last acted on it."""
    note: str | None
    shelved_until: datetime | None
    details: dict[str, Any]
    """By kind: the worst outage and its figures, a fault record's findings, and so on."""


class Group(Outgoing):
    """The active alarms that have one cause. Annunciate these, and one trip is one alert."""

    id: str
    state: Literal["active", "cleared"]
    priority: Priority
    """The highest among them."""
    count: int
    unacknowledged: int
    since: datetime
    text: str


class Redispatch(Notice):
    """What to move to be secure, or the plan that was made for an outage which has now happened."""

    status: str
    trigger: Literal["screening", "outage"]
    """`outage` marks such a plan."""
    moves: list[dict[str, Any]]
    """Which unit moves how far."""
    shed: list[dict[str, Any]]
    remaining: list[dict[str, Any]]
    """The limits that would still be violated."""
    assumed: bool
    """It rests on the model's values, or on stale ones."""
    alarms: list[str]
    """The alarms that it answers."""
    unanswered: list[str]
    """Overload alarms that it does not, such as those from outages outside its list."""


class Restoration(Notice):
    """The tie that would restore most customers, or why none should be closed."""

    status: str
    tie: str | None


class Reliability(Outgoing):
    """Customers without supply, the running indices of IEEE 1366, and those predicted for this topology."""

    customers_out: int
    year_to_date: dict[str, Any]
    predicted: dict[str, Any] | None
    text: str


class RecordReview(Outgoing):
    """What a fault record shows. It is not retained: the trip's alarm keeps it."""

    relay: str
    element: str
    status: str
    fault_type: str | None
    distance_km: float | None
    text: str


class Reply(Outgoing):
    """The answer to a request. It is not retained."""

    request_id: str
    ok: bool
    error: str | None = None


PUBLISHED: dict[str, type[Outgoing]] = {
    "status": Status,
    "security": Security,
    "advisory/{relay}": Advisory,
    "alarm/{id}": Alarm,
    "group/{id}": Group,
    "redispatch": Redispatch,
    "restoration": Restoration,
    "reliability": Reliability,
    "record/{relay}": RecordReview,
    "reply/{request_id}": Reply,
}
