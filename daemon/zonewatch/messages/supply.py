"""`restoration` and `reliability`: the customers' supply."""

from typing import Annotated

from pydantic import Field

from zonewatch.messages.base import AdviceMessage, MessagePart, Number, PublishedMessage, Revision, Sentence

CustomersOut = Annotated[int, Field(description="Customers without supply now.")]


class RestorationMessage(AdviceMessage):
    """The tie that would restore most customers, or why none should be closed."""

    status: str = Field(description="advised, fault_not_isolated, no_tie, over_capacity or in_doubt.")
    customers_out: CustomersOut
    tie: str | None = Field(description="The breaker to close.")
    customers_restored: int = Field(description="How many it would restore.")
    load_mva: Number = Field(description="The load that it would pick up.")
    spare_mva: Number = Field(description="The least room left on the new path; null if that has no rating.")
    isolated: list[str] = Field(description="The branches on which the fault is taken to be.")
    fault_assumed: bool = Field(description="That rests on switch states alone.")
    doubtful_breakers: list[str] = Field(description="Breakers that it rests on, and that are not trusted.")


class SupplyIndices(MessagePart):
    saifi: Number = Field(description="Sustained interruptions per customer.")
    caifi: Number = Field(description="The same per customer who was interrupted.")
    saidi_h: Number = Field(description="Time without supply per customer.")
    caidi_h: Number = Field(description="The same per interruption.")
    asai: Number = Field(description="The share of the time with supply.")
    asui: Number = Field(description="The share without.")
    ens_kwh: Number = Field(description="Energy not supplied.")
    aens_kwh: Number = Field(description="The same per customer.")


class BookedIndices(SupplyIndices):
    """The indices of one period, from the interruptions that were seen."""

    maifi: Number = Field(description="Momentary interruptions per customer.")
    maifi_e: Number = Field(description="The same, with one reclosing sequence counted once.")
    customer_interruptions: int = Field(description="Sustained interruptions, summed over the customers.")
    customer_hours: Number = Field(description="Their duration, summed likewise.")
    uncertain_customer_interruptions: int = Field(description="Those not watched from start to end.")
    uncertain_customer_hours: Number = Field(description="The time of them that was not watched.")


class YearlyIndices(SupplyIndices):
    customers: int | None = Field(description="The customers that the indices cover.")
    cost_per_yr: Number = Field(description="The cost of the interruptions, where loads have prices.")


class FeederIndices(YearlyIndices):
    id: str = Field(description="The feeder.")


class PredictedIndices(YearlyIndices):
    """What a mean year would bring in the present topology."""

    status: str = Field(description="ok, no_data, meshed or no_supply.")
    text: Sentence
    revision: Revision
    customers_out: CustomersOut
    feeders: list[FeederIndices] = Field(description="Those with the highest SAIDI.")
    notes: list[str] = Field(description="What the study assumed or left out.")


class ReliabilityMessage(PublishedMessage):
    """Customers without supply, the running indices of IEEE 1366, and those predicted for this topology."""

    revision: Revision
    text: Sentence
    watching: bool = Field(description="False while SCADA or the broker is lost.")
    doubtful_breaker_count: int = Field(description="Breakers that are unreported or not trusted.")
    customers: int = Field(description="Customers served.")
    customers_out: CustomersOut
    loads_out: list[str] = Field(description="The loads without supply that have most customers.")
    out_since_s: Number = Field(description="When the oldest interruption began, in epoch seconds.")
    year: int = Field(description="The year of `year_to_date`.")
    today: BookedIndices
    year_to_date: BookedIndices
    without_major_events: BookedIndices | None
    previous_year: BookedIndices | None
    major_event_days: list[str] = Field(description="This year's, as dates.")
    major_event_threshold_h: Number = Field(description="The daily SAIDI above which a day is one.")
    major_event_basis: str | None = Field(description="configured, previous_years or provisional.")
    unwatched_h: Number = Field(description="The time of this year in which supply was not watched.")
    predicted: PredictedIndices | None
