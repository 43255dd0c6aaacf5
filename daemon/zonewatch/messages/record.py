"""`record/RELAY`: what a fault record shows."""

from pydantic import Field

from zonewatch.messages.base import MessagePart, Number, PublishedMessage, Sentence


class LocationSummary(MessagePart):
    method: str | None = Field(description="How the fault was located.")
    fraction: Number = Field(description="Where it is, as a share of the line from the relay.")
    distance_km: Number = Field(description="The same, where the line's length is known.")


class RecordSummary(LocationSummary):
    relay: str = Field(description="The relay that made the record.")
    status: str = Field(description="Whether a fault was found and located.")
    fault_type: str | None = Field(description="The faulted phases, with G for earth: AG, BC, ABC.")
    uncertainty_fraction: Number = Field(description="How far `fraction` may be off.")
    estimates: list[LocationSummary] = Field(description="The result of each method, the best first.")
    inception: str | None = Field(description="When the fault began, by the recorder's clock.")
    inception_s: Number = Field(description="The same, from the start of the record.")
    duration_s: Number = Field(description="How long it lasted; null if the record ends first.")
    current_ka: Number = Field(description="The fault current at the relay.")
    assumed: list[str] = Field(description="What the analysis had to assume.")
    should_trip: bool | None = Field(description="By the relay's settings; null if the record cannot tell.")
    zone: int | None = Field(description="The zone that would trip.")
    trip_s: Number = Field(description="From inception to the relay's command.")
    text: Sentence


class RecordMessage(RecordSummary, PublishedMessage):
    """What a fault record shows. It is not retained: the trip's alarm keeps it."""

    element: str = Field(description="The line.")
