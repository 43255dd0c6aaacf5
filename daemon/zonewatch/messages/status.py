"""`status`: the daemon's heartbeat and last will, with the health of its inputs."""

from typing import Literal

from pydantic import Field

from zonewatch.messages.base import MessagePart, PublishedMessage, Time


class BreakerCounts(MessagePart):
    total: int = Field(description="Breakers and switches, or channels, in the model.")
    heard: int = Field(description="Those that have been reported.")
    unheard: int = Field(description="Those that never were.")
    doubtful: int = Field(description="Those that were reported, but are not trusted.")


class MeasurementCounts(MessagePart):
    heard: int = Field(description="Measuring points that have been reported.")
    trusted: int = Field(description="Those whose last value is good and fresh.")
    doubtful: int = Field(description="The rest of them.")


class RelayCounts(MessagePart):
    total: int = Field(description="Relays in the model.")
    heard: int = Field(description="Those whose active group is known.")


class SourceHealth(MessagePart):
    name: str = Field(description="The gateway or edge node; `scada` for the native topics.")
    state: Literal["waiting", "alive", "silent", "offline", "rejected"] = Field(
        description="`waiting` until it is first heard; `rejected` while its messages keep being rejected."
    )
    watched: bool = Field(description="It has a rhythm, so that its silence raises an alarm.")
    last_message: Time | None = Field(description="When it was last heard.")
    clock_offset_s: float | None = Field(description="Its clock less the daemon's.")


class InputHealth(MessagePart):
    last_message: Time | None = Field(description="When any source was last heard.")
    breakers: BreakerCounts
    channels: BreakerCounts | None = None
    measurements: MeasurementCounts
    relays: RelayCounts
    sources: list[SourceHealth]


class StatusMessage(PublishedMessage):
    """The heartbeat and the last will, which has only `text`. An `online` three heartbeats old proves nothing."""

    state: Literal["starting", "online", "offline"] = Field(description="`online` from the first screening result.")
    text: str = Field("", description="Why it is offline.")
    version: str = Field("", description="The release of zonewatch.")
    started: Time = Field("", description="When the daemon started.")
    heartbeat_s: float = Field(0.0, description="How often the status is repeated.")
    revision: int = Field(0, description="That of the newest input.")
    broker_connected: bool = Field(False, description="Whether the broker was connected when this was made.")
    inputs: InputHealth | None = None
    failing_studies: list[str] = Field([], description="The studies whose last run ended in an error.")
