"""The [telemetry] section of the configuration."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from zonewatch.inputs.options import Options


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('a time zone is a name that this system knows, such as "Asia/Damascus"') from None
    return name


class TelemetryOptions(Options):
    """How SCADA's messages are read and how far they are trusted."""

    point_map: Path | None = None
    """A CSV or xlsx table that maps a gateway's own topics and tags to the grid's elements."""
    point_map_encoding: str | None = None
    """Its code page, if it is not Unicode."""
    silent_after_s: float = Field(30.0, gt=0)
    """A source that sends heartbeats or regular scans is stale after this long without a message."""
    expect_heartbeat: bool = False
    """Watch every source for silence from the start, and not only once it has shown a rhythm."""
    expect_snapshot: Literal["auto", "yes", "no"] = "auto"
    """Whether all breakers must be heard after connecting; "auto" expects it once many came retained or in scans."""
    snapshot_wait_s: float = Field(15.0, ge=0)
    """How long such a snapshot may take."""
    clock_tolerance_s: float = Field(5.0, gt=0)
    """How far a source's clock may be from ours."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of times that come without an offset, such as "Asia/Damascus". Without it they are rejected."""
    travel_s: float = Field(20.0, ge=0)
    """How long a switch may be between its positions before it counts as stuck."""
    chatter_changes: int = Field(10, ge=3, le=1000)
    """This many changes within chatter_window_s are chatter. Three recloses and a lockout make seven."""
    chatter_window_s: float = Field(10.0, gt=0)
    """The window for that count, and the rest after which the breaker is trusted again."""
    channel_steady_s: float = Field(120.0, gt=0)
    """A channel that is lost three times within this time flaps. It is taken as lost until it has stood this long."""
    max_payload_bytes: int = Field(16_000_000, ge=100)
    """Larger messages are rejected unread."""
    max_nesting: int = Field(16, ge=3, le=100)
    """JSON that nests deeper is rejected."""
    max_messages_per_s: int = Field(20_000, ge=1)
    """Beyond this, messages that hold only measurements are dropped. Breaker states never are."""
    sparkplug_host_id: Annotated[str, Field(pattern=r"^[^/+#\x00-\x1f\x7f-\x9f]+$")] | None = None
    """Announce ourselves as a Sparkplug host under this id, which no other host may have."""
    sparkplug_rebirth: bool = True
    """Whether we may ask a Sparkplug edge node to send all its values again."""
    sparkplug_reorder_s: float = Field(2.0, ge=0)
    """How long a missing Sparkplug message is waited for."""
    sparkplug_rebirth_every_s: float = Field(10.0, gt=0)
    """The least time between two rebirth requests to one edge node."""
