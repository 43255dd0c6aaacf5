"""`security`: the screening result, the AC checks and the state estimate."""

from typing import Annotated, Literal

from pydantic import Field

from zonewatch.messages.base import MessagePart, Number, PublishedMessage, Revision, Sentence
from zonewatch.security.state import State

ViolationCount = Annotated[int | None, Field(description="Pairs of an outage and a violated limit; null if unsolved.")]


class ViolatedLimit(MessagePart):
    contingency: str | None = Field(description="The outage after which it is violated; null if it is now.")
    element: str = Field(description="The branch, bus or generator.")
    kind: Literal["overload", "low_voltage", "high_voltage", "unit_limit"] = Field(
        "overload", description="Absent in the plan for an outage, which lists only overloads."
    )
    value: Number = Field(description="The flow, voltage or output.")
    limit: Number = Field(description="Its limit.")
    unit: Literal["MW", "MVA", "pu"] = Field(description="That of the value and the limit.")
    loading_pct: Number = Field(None, description="Above 100, for a low voltage too. Absent in `remaining`.")
    pre_existing: bool = Field(False, description="It is violated before the outage too. Absent in `redispatch`.")
    excess_mw: Number = Field(None, description="How far it is beyond the limit. Only in `remaining`.")


class OutageCounts(MessagePart):
    secure: int = Field(description="Outages that violate no limit.")
    violated: int = Field(description="Those that violate one.")
    islanding: int = Field(description="Those that split the grid.")
    unsolved: int = Field(description="Those whose flow has no solution.")


class ViolationSummary(MessagePart):
    violation_count: ViolationCount = None
    violated_elements: int = Field(0, description="How many elements have a violated limit.")
    worst: list[ViolatedLimit] = Field([], description="The five worst elements, each once.")
    contingencies: OutageCounts | None = None


class AcSummary(ViolationSummary):
    """The slow worker's AC checks of the same breaker states. Without a result there is only the status."""

    status: Literal["ok", "pending", "unsolved", "failed", "off"] = Field(description="That of the base case's flow.")
    revision: Revision = 0
    confirmed: int = Field(0, description="How many outages were solved in full.")
    reversed_elements: list[str] = Field(
        [], description="Set if this result is of the likelier topology, being the worse: what it takes the other way."
    )


class EstimateSummary(MessagePart):
    """The state estimate behind the AC checks. Without a result there is only the status, and perhaps a text."""

    status: Literal["ok", "partial", "unobservable", "unsolved", "pending", "failed", "off"] = Field(
        description="`partial` where some injections are assumed."
    )
    text: Sentence = ""
    revision: Revision = 0
    measurements_used: int = Field(0, description="How many measurements it rests on.")
    noise_ratio: Number = Field(None, description="How much noisier the meters are than configured.")
    bad_data_count: int = Field(0, description="How many measurements it rejected.")
    bad_points: list[str] = Field([], description="The first of them.")
    suspect_breaker_count: int = Field(0, description="How many breaker states contradict the flows.")
    suspect_elements: list[str] = Field([], description="The first of their branches or switches.")
    unobservable_bus_count: int = Field(0, description="At how many buses an injection is assumed.")
    unobservable_buses: list[str] = Field([], description="The first of them.")


class LinearSummary(ViolationSummary):
    """The linear screening of one topology. Where it failed, the optional fields may be absent."""

    revision: Revision
    open_breakers: list[str] = Field(description="All that differ from the model, closed ones too.")
    lost_channels: list[str] = Field([], description="Channels that are out of service, or taken to be.")
    method: Literal["dc"] = Field("dc", description="The flow model.")
    assumed_injections: int = Field(0, description="Loads and generators that are taken as modelled.")
    islands: int = Field(0, description="Live parts of the grid.")
    lost_load_mw: Number = Field(None, description="Load that is without supply now.")
    relays_studied: int = Field(0, description="Distance relays whose settings were calculated.")
    relays_to_change: int | None = Field(
        None,
        description="Those that should change group: by the checks at first, and corrected once the advice is judged.",
    )
    notes: list[str] = Field([], description="What the study assumed or left out.")


class QualifiedSummary(LinearSummary):
    status: Literal["ok", "assumed", "stale", "unsolved"] = Field(description="How far the inputs can be trusted.")
    doubt: str | None = Field(description="Why the status is not ok.")
    operating_state: State = Field(description="Never `normal` on doubtful breaker states, or from an overdue study.")
    reason: str = Field(description="Why the grid is in that state.")


class SecurityMessage(QualifiedSummary, PublishedMessage):
    """The grid's state, the worse of the linear and the AC result. It follows each change without settling."""

    ac: AcSummary
    estimate: EstimateSummary
