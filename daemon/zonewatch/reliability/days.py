"""Daily totals of interruptions, and the indices of IEEE 1366 over a set of days."""

import math
import statistics
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from zonewatch.reliability.options import ReliabilityOptions

HISTORY_YEARS = 5
"""The complete years from which IEEE 1366 takes the threshold of major event days."""

Basis = Literal["configured", "previous_years", "provisional"]


class StoredModel(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Day(StoredModel):
    """The interruptions that began on one day, however long they lasted. Counts are of customers."""

    served: int = Field(gt=0)
    sustained: int = 0
    customer_s: float = 0.0
    ens_kwh: float = 0.0
    momentary: int = 0
    momentary_events: int = 0
    uncertain: int = 0
    """Interruptions that may have begun, ended or paused while nobody watched."""
    uncertain_customer_s: float = 0.0
    """The unwatched time in them, or next to them."""
    hit: dict[str, int] = Field(default_factory=dict)
    """The customers of each load with a sustained interruption."""

    @property
    def saidi_h(self) -> float:
        return self.customer_s / self.served / 3600


def indices(days: Iterable[Day], period_h: float) -> dict[str, float | None]:
    """Each day is divided by the customers served on it, so a new model does not rewrite the past."""
    days = list(days)
    saifi, saidi_h = sum(day.sustained / day.served for day in days), sum(day.saidi_h for day in days)
    sustained = sum(day.sustained for day in days)
    hit = sum({load: customers for day in days for load, customers in day.hit.items()}.values())
    asui = min(saidi_h / period_h, 1.0) if period_h > 0 else None
    return {
        "saifi": float(saifi),
        "saidi_h": float(saidi_h),
        "caidi_h": saidi_h / saifi if saifi else None,
        "caifi": sustained / hit if hit else None,
        "asai": None if asui is None else 1 - asui,
        "asui": asui,
        "ens_kwh": math.fsum(day.ens_kwh for day in days),
        "aens_kwh": math.fsum(day.ens_kwh / day.served for day in days),
        "maifi": math.fsum(day.momentary / day.served for day in days),
        "maifi_e": math.fsum(day.momentary_events / day.served for day in days),
        "customer_interruptions": sustained,
        "customer_hours": math.fsum(day.customer_s for day in days) / 3600,
        "uncertain_customer_interruptions": sum(day.uncertain for day in days),
        "uncertain_customer_hours": math.fsum(day.uncertain_customer_s for day in days) / 3600,
    }


def major_event_threshold(
    days: Mapping[date, Day], today: date, options: ReliabilityOptions
) -> tuple[float, Basis] | tuple[None, None]:
    """T = exp(alpha + 2.5 beta), where alpha and beta are the mean and standard deviation of ln(daily SAIDI).

    Days without interruptions are left out. Until earlier years hold enough days, this year's past ones help out.
    """
    if options.major_event_saidi_h is not None:
        return options.major_event_saidi_h, "configured"
    ends: dict[Basis, date] = {"previous_years": date(today.year, 1, 1), "provisional": today}
    for basis, end in ends.items():
        start = date(today.year - HISTORY_YEARS, 1, 1)
        logs = [math.log(day.saidi_h) for when, day in days.items() if start <= when < end and day.customer_s > 0]
        if len(logs) >= options.min_major_event_days:
            return math.exp(statistics.fmean(logs) + options.major_event_beta * statistics.stdev(logs)), basis
    return None, None
