"""`advisory/RELAY`: a setting group to change."""

from pydantic import Field

from zonewatch.messages.base import AdviceMessage, MessagePart, Revision
from zonewatch.protection.advisory import GroupAdvisory


class QualifiedAdvisory(GroupAdvisory, MessagePart):
    """A group advisory, with the quality of the breaker states that it rests on."""

    revision: Revision
    doubtful_breakers: list[str] = Field(description="Breakers that it rests on, and that are not trusted.")
    doubtful_channels: list[str] = Field([], description="Channels that it rests on, and whose state is assumed.")


class AdvisoryMessage(QualifiedAdvisory, AdviceMessage):
    """A relay should change its setting group."""

    escalated: bool = Field(description="It has not been followed in time, and has raised an alarm.")
    group: str | None = Field(description="The group of alarms that has the same cause.")
    outdated: bool = Field(
        False, description="The grid has changed, and its judgement is slow to come: do not act yet."
    )
    returned_for_closing: bool = Field(
        False,
        description="The relay has left the advised group as `return_before_closing` asks. Follow this only if the "
        "outage is to go on. It never escalates.",
    )
