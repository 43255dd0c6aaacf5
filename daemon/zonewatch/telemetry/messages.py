"""The payloads of the native topics. Fields that are not named here are ignored."""

from datetime import datetime
from typing import Annotated, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from zonewatch.telemetry.channels import ChannelWord
from zonewatch.telemetry.receipts import Refused

LARGEST_VALUE = 1e7
"""No grid has this many MW, Mvar, kV or kA: larger values are a gateway's markers for "no value"."""
FIRST_MILLISECONDS = 1e11
"""As seconds this is the year 5138, and as milliseconds 1973."""
MAX_GROUPS = 255
TIME_RULE = "a time is RFC 3339 with an offset, or epoch seconds or milliseconds"

Position = Literal["open", "closed", "intermediate", "faulty"]
Quality = Literal["good", "substituted", "uncertain", "questionable", "suspect", "stale", "bad", "invalid"]
BELIEVED: frozenset[str] = frozenset({"good", "substituted"})
Time = Annotated[float, Field(ge=0)] | AwareDatetime
Group = Annotated[int, Field(ge=1, le=MAX_GROUPS)]


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    ts: Time | None = None
    """When it was so: RFC 3339 with an offset, or epoch seconds or milliseconds. Without it, now."""


class PointReport(Message):
    quality: Quality = "good"
    """Only good and substituted (entered by an operator) values are believed."""


class BreakerMessage(PointReport):
    """The position of one breaker or switch."""

    state: Position
    """Intermediate is travelling; faulty is both contacts made."""


class ChannelMessage(PointReport):
    """The state of the channel of one teleprotection or differential scheme."""

    state: ChannelWord
    """Up or down, or another word for one of the two."""


class MeasurementMessage(PointReport):
    """One measured value."""

    value: Annotated[float, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
    """In the unit that the quantity names. Positive is into a bus or a branch, and out of a generator."""


class ScanMessage(PointReport):
    """Any number of points, all of one time. Points that it leaves out stay as they are."""

    breakers: dict[str, Position | None] = Field(default_factory=dict)
    """Position by breaker id; null is bad quality."""
    channels: dict[str, ChannelWord | None] = Field(default_factory=dict)
    """State by channel id; null is bad quality."""
    measurements: dict[str, float | None] = Field(default_factory=dict)
    """Value by ID/QUANTITY; null is bad quality."""


class RelayMessage(PointReport):
    """What a relay reports about itself."""

    active_group: Group
    """The setting group in use, counted from 1."""


class HeartbeatMessage(Message):
    """A sign of life. After the first, silence makes the points stale."""


MESSAGES: dict[str, type[Message]] = {
    "scan": ScanMessage,
    "heartbeat": HeartbeatMessage,
    "breaker/{id}": BreakerMessage,
    "channel/{id}": ChannelMessage,
    "relay/{id}": RelayMessage,
    "measurement/{id}/{quantity}": MeasurementMessage,
}
"""By topic, after PREFIX/NAME/."""

M = TypeVar("M", bound=BaseModel)


def parse(model: type[M], payload: bytes) -> M:
    try:
        return model.__pydantic_validator__.validate_json(payload)  # type: ignore[no-any-return]
    except ValidationError as error:
        raise refusal_of(error) from None


def refusal_of(error: ValidationError) -> Refused:
    first = error.errors(include_url=False, include_input=False)[0]
    if first["type"] == "json_invalid":
        return Refused("malformed", first["msg"])
    if first["loc"][:1] == ("ts",):
        return Refused("invalid", f"ts: {TIME_RULE}")
    return Refused("invalid", f"{'.'.join(map(str, first['loc'])) or 'the payload'}: {first['msg']}")


def epoch_s(time: float | datetime | None) -> float | None:
    if time is None:
        return None
    if isinstance(time, datetime):
        return time.timestamp()
    return time / 1000 if time >= FIRST_MILLISECONDS else time
