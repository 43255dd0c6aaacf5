"""The shapes of the stored values that are used as plain data. A start checks them, so that no job meets a bad one."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from zonewatch.messages.base import rfc3339
from zonewatch.messages.record import RecordMessage
from zonewatch.service.storage.rows import LAST_TIME_S

_Time = Annotated[float, Field(strict=True, ge=0, le=LAST_TIME_S)]


class _Loss(BaseModel):
    at: _Time
    text: str


class _Record(BaseModel):
    review: dict[str, Any]
    waveforms: dict[str, Any]
    received: _Time
    stage: Literal["new", "attached", "past"]


_SHAPES: dict[tuple[str, str], TypeAdapter[Any]] = {
    ("storage", "loss"): TypeAdapter(_Loss),
    ("inputs", "revision"): TypeAdapter(Annotated[int, Field(strict=True, ge=0, lt=2**53)]),
    ("supply", "opened_at"): TypeAdapter(dict[str, _Time]),
}


def check_shape(kind: str, key: str, value: Any) -> Any:
    """Return the value as it is. Raises ValueError or TypeError if it has not the shape for its kind and key."""
    if kind == "record":
        record = _Record.model_validate(value)
        RecordMessage(**record.review, element=key, ts=rfc3339(record.received))
    elif shape := _SHAPES.get((kind, key)):
        shape.validate_python(value)
    return value
