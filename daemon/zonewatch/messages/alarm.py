"""`alarm/ID` and `group/ID`."""

from typing import Literal

from pydantic import Field

from zonewatch.alarms.condition import Priority
from zonewatch.alarms.lifecycle import AlarmState
from zonewatch.messages.base import MessagePart, Number, PublishedMessage, Revision, Sentence, Time
from zonewatch.messages.record import RecordSummary


class AlarmDetails(MessagePart):
    """The figures behind an alarm. Each description starts with the kinds that have the field."""

    unchecked: bool = Field(False, description="Any: it is as last found, since it cannot be checked now.")
    reversed_elements: list[str] = Field(
        [], description="overload, voltage, load_encroachment, unsolved: it holds with these against their reports."
    )
    method: Literal["dc", "ac"] = Field("dc", description="overload, voltage: the flow model.")
    assumed: bool = Field(False, description="overload, voltage: some injections are the model's.")
    contingency: str | None = Field(None, description="overload, voltage, load_encroachment: the worst outage.")
    value: Number = Field(None, description="overload, voltage: the flow or the voltage.")
    limit: Number = Field(None, description="overload, voltage: its limit.")
    unit: str = Field("", description="overload, voltage: MW, MVA or pu.")
    loading_pct: Number = Field(None, description="overload, voltage: above 100 where the limit is violated.")
    contingencies: list[str] = Field([], description="unsolved: the first outages without a solution.")
    count: int = Field(0, description="unsolved: how many there are.")
    zone: int = Field(0, description="load_encroachment: the zone that the load enters.")
    impedance_ohm: list[Number] = Field([], description="load_encroachment: what the relay sees, as [re, im].")
    relays: list[str] = Field([], description="advice_held, channel_lost, zone1_change: the first relays concerned.")
    doubtful_breakers: list[str] = Field([], description="no_adequate_group: nearby breakers that are not trusted.")
    doubtful_channels: list[str] = Field([], description="no_adequate_group: nearby channels whose state is assumed.")
    flapping: bool = Field(False, description="channel_lost: it comes and goes, and is taken as lost.")
    sections: list[str] = Field([], description="trip: the branches of a line that has several.")
    active_group: int = Field(0, description="return_before_closing, closed_before_return: the group to leave.")
    breakers: list[str] = Field(
        [], description="return_before_closing: those that must not close. closed_before_return: those that have."
    )
    reported: str = Field("", description="topology_error: `open` or `closed`, as SCADA has it.")
    certain: bool = Field(False, description="topology_error: no other explanation fits the flows.")
    loads: list[str] = Field([], description="supply_lost, supply_probably_lost: the first loads without supply.")
    normal_load_mw: Number = Field(None, description="supply_lost, supply_probably_lost: what they draw in the model.")
    buses: list[str] = Field([], description="supply_probably_lost: the first buses whose meters read nothing.")
    customers: int = Field(0, description="supply_lost: their customers.")
    references: list[str] = Field([], description="islanded: the generators taken to balance the islands.")
    record: RecordSummary | None = Field(None, description="trip: what the line's fault record shows.")


class AlarmHeadline(MessagePart):
    id: str = Field(description="The kind, and the element after a colon if there is one.")
    priority: Priority = Field(description="How urgent it is.")
    text: Sentence


class AlarmSummary(AlarmHeadline):
    kind: str = Field(description="One of the catalogue of alarms.")
    element: str | None = Field(description="What it is about.")
    state: Literal["active", "shelved", "suppressed", "cleared"] = Field(description="Annunciate only `active`.")
    lifecycle: AlarmState = Field(description="Its state by ISA-18.2.")
    since: Time = Field(description="When it was raised.")
    revision: Revision
    group: str = Field(description="The id of its group.")
    cause: str = Field(description="The group's heading.")
    by: str | None = Field(description="Who last acted on it.")
    note: str | None = Field(description="The reason that they gave.")
    shelved_until: Time | None = Field(description="When its shelve ends.")
    details: AlarmDetails


class AlarmMessage(AlarmSummary, PublishedMessage):
    """Something that needs an operator's action. After `cleared`, an empty message removes the topic."""


class AlarmGroupSummary(MessagePart):
    id: str = Field(description="A switching's revision, as in r12, or else a kind of alarm.")
    state: Literal["active", "cleared"] = Field(description="After `cleared`, an empty message removes the topic.")
    priority: Priority = Field(description="The highest among its alarms.")
    count: int = Field(description="Its active alarms.")
    unacknowledged: int = Field(description="Those that nobody has acknowledged.")
    since: Time = Field(description="When the first was raised.")
    text: str = Field(description="The cause.")


class AlarmGroupMessage(AlarmGroupSummary, PublishedMessage):
    """The active alarms that have one cause. Annunciate these, and one trip is one alert."""
