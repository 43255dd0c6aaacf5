"""`redispatch`: what to move to be secure."""

from typing import Literal

from pydantic import Field

from zonewatch.messages.base import AdviceMessage, MessagePart, Number, Revision, Sentence
from zonewatch.messages.security import ViolatedLimit


class UnitMove(MessagePart):
    id: str = Field(description="The generator.")
    name: str = Field(description="Its name, or empty.")
    from_mw: Number = Field(description="Its output before.")
    p_mw: Number = Field(description="Its output after.")
    change_mw: Number = Field(description="The move, signed.")


class LoadShed(MessagePart):
    id: str = Field(description="The load.")
    at: str = Field(description="Its bus, as operators name it.")
    shed_mw: Number = Field(description="How much to shed.")


class RemedialActions(MessagePart):
    moves: list[UnitMove] = Field(description="The largest first.")
    shed: list[LoadShed] = Field(description="The largest first.")
    deviation_mw: Number = Field(None, description="The moves, up and down together.")
    shed_mw: Number = Field(None, description="All that is shed.")
    text: Sentence


class OutagePlan(RemedialActions):
    contingency: str = Field(description="The outage after which to carry it out.")
    breakers: list[str] = Field(description="The breakers that the outage opens.")


class RedispatchAcSummary(MessagePart):
    verdict: Literal["agrees", "disagrees", "unsolved", "unchecked"] = Field(description="Of AC on the DC dispatch.")
    checked_outages: int = Field(description="How many outages were solved in AC.")
    overloads: list[ViolatedLimit] = Field(description="The worst that AC finds.")
    voltages: list[ViolatedLimit] = Field(description="Likewise. They do not count against the dispatch.")
    unsolved: list[str | None] = Field(description="Outages without a solution; null is the grid as it is.")
    losses_mw: Number = Field(description="Before any outage.")
    notes: list[str] = Field(description="On the flow before any outage.")
    rounds: int = Field(description="How often the limits were tightened.")


class RedispatchSummary(RemedialActions):
    status: Literal["secure", "insecure", "incomplete"] = Field(description="The outcome in the DC model.")
    revision: Revision
    remaining: list[ViolatedLimit] = Field(description="The limits that would still be violated.")
    contingency: str = Field("", description="The outage that has happened.")
    beyond_margin: list[str] = Field([], description="Units that would have to move further than they may.")
    strategy: str = Field("", description="base, preventive or corrective.")
    objective: str = Field("", description="deviation or cost.")
    objective_value: Number = Field(None, description="With the prices of shedding and of what remains.")
    cost: Number = Field(None, description="Of generation per hour, after the moves.")
    present_cost: Number = Field(None, description="The same before them.")
    outage_count: int = Field(0, description="How many outages it is secured against.")
    relieves: list[ViolatedLimit] = Field([], description="What it cures: the worst case of each element.")
    plans: list[OutagePlan] = Field([], description="The largest plans for after an outage.")
    plan_count: int = Field(0, description="How many there are in all.")
    planned_shed_mw: Number = Field(None, description="The most that one plan sheds.")
    ac: RedispatchAcSummary | None = None
    notes: list[str] = Field([], description="What the study assumed or left out.")


class RedispatchMessage(RedispatchSummary, AdviceMessage):
    """What to move to be secure, or the plan that was made for an outage which has now happened.

    Of the optional fields, such a plan has only `contingency` and `beyond_margin`, and other advice all the rest.
    """

    trigger: Literal["screening", "outage"] = Field(description="`outage` marks such a plan.")
    assumed: bool = Field(description="It rests on the model's values, or on stale ones.")
    alarms: list[str] = Field(description="The alarms that it answers.")
    unanswered: list[str] = Field(description="Overload alarms that it does not, as from outages outside its list.")
