"""What all messages share. A model is frozen, and refuses a field that it does not declare."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from zonewatch.inputs.jsontext import plain, to_json

Time = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\dT[\d:.]{12}Z$", json_schema_extra={"format": "date-time"})]
Number = Annotated[float | None, BeforeValidator(plain)]
"""A figure that may be missing. NaN and infinity become None."""
Revision = Annotated[int, Field(description="The state of the inputs that it rests on. It only rises.")]
Sentence = Annotated[str, Field(description="One sentence for an operator.")]


def rfc3339(epoch_s: float) -> str:
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class MessagePart(BaseModel):
    """A message, or a part of one. A field with a default goes out only if it was given, even as None."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @classmethod
    def of(cls, part: MessagePart, /, **changes: Any) -> Self:
        """The fields of `part` with others added or replaced. Unlike `model_copy`, this validates."""
        return cls(**part.given() | changes)

    def replace(self, **changes: Any) -> Self:
        return self.of(self, **changes)

    def given(self) -> dict[str, Any]:
        """The fields that go out, with nested parts as they are."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def data(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_unset=True)


class PublishedMessage(MessagePart):
    schema_version: Literal[1] = Field(1, alias="schema", description="The version of the format. It is always sent.")
    ts: Time = Field(description="When the message was made.")
    omitted: dict[str, int] = Field(
        {}, description="By list, how many of its last items the broker's size limit cut off. Ask `request/rest`."
    )

    def model_post_init(self, _context: object, /) -> None:
        self.model_fields_set.add("schema_version")

    def payload(self) -> str:
        return to_json(self.data())


class AdviceMessage(PublishedMessage):
    """Advice that stands until it is withdrawn."""

    state: Literal["active", "cleared"] = Field(description="After `cleared`, an empty message removes the topic.")
    since: Time = Field(description="When this advice was first given.")
    revision: Revision
    text: Sentence
