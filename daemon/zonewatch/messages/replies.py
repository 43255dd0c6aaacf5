"""`reply/REQUEST_ID`. HTTP returns an answer as it is, and MQTT with the fields of `ReplyMessage` added."""

from typing import Any

from pydantic import Field

from zonewatch.messages.advisory import QualifiedAdvisory
from zonewatch.messages.alarm import AlarmHeadline, AlarmSummary
from zonewatch.messages.base import MessagePart, PublishedMessage, Time
from zonewatch.messages.security import QualifiedSummary, ViolatedLimit


class AlarmActionAnswer(MessagePart):
    changed: list[AlarmSummary] = Field(description="The alarms whose state allowed the action, after it.")
    stored: bool = Field(description="Whether the change is on disk.")


class AlarmListAnswer(MessagePart):
    alarms: list[AlarmSummary] = Field(description="All that are not normal, most urgent first.")


class HistoryItem(MessagePart):
    seq: int = Field(description="Its number. Give it as `before` to read on.")
    ts: Time = Field(description="When it happened.")
    kind: str = Field(description="alarm, advisory, redispatch or restoration.")
    id: str = Field(description="The alarm or the relay; otherwise the kind.")
    event: str = Field(description="What happened: raised, updated, acknowledged and so on.")
    by: str | None = Field(description="Who did it.")
    message: dict[str, Any] = Field(description="The message, as the release of that time published it.")


class HistoryAnswer(MessagePart):
    history: list[HistoryItem] = Field(description="Newest first.")


class RestAnswer(MessagePart):
    message_ts: Time = Field(description="The `ts` of the message that the items are from.")
    items: list[Any] = Field(description="The list, from `offset` on.")


class WhatIfAnswer(QualifiedSummary):
    open: list[str] = Field(description="As the request gave it.")
    close: list[str] = Field(description="As the request gave it.")
    violations: list[ViolatedLimit] = Field(description="The worst case of each element.")
    advisories: list[QualifiedAdvisory] | None = Field(description="Null where that study failed.")
    alarms: list[AlarmHeadline] = Field(description="Those of lost supply, islands, channels and relays.")


class ReplyMessage(PublishedMessage):
    """The reply to a request that was refused, and the start of every other. Replies are not retained."""

    request_id: str = Field(description="As the request gave it, or `anonymous`.")
    ok: bool = Field(description="Whether the request was carried out.")
    error: str = Field("", description="Why not.")


class AlarmActionReply(AlarmActionAnswer, ReplyMessage):
    """The reply to `request/alarm`."""


class AlarmListReply(AlarmListAnswer, ReplyMessage):
    """The reply to `request/alarms`."""


class HistoryReply(HistoryAnswer, ReplyMessage):
    """The reply to `request/history`."""


class RestReply(RestAnswer, ReplyMessage):
    """The reply to `request/rest`."""


class WhatIfReply(WhatIfAnswer, ReplyMessage):
    """The reply to `request/what-if`, by linear screening."""


REPLIES: dict[str, type[ReplyMessage]] = {
    "alarm": AlarmActionReply,
    "alarms": AlarmListReply,
    "history": HistoryReply,
    "rest": RestReply,
    "what-if": WhatIfReply,
}
"""By the kind of request."""
