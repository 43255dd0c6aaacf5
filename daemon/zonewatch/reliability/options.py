"""The [reliability] section of the configuration."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from zonewatch.inputs.options import Options


def _time_zone(name: str) -> str:
    try:
        if name != "UTC":
            ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('a time zone is "UTC" or a name that this system knows, such as "Asia/Damascus"') from None
    return name


class ReliabilityOptions(Options):
    """Supply reliability."""

    switching_h: float = Field(1.0, ge=0, le=8760)
    """How long a crew takes to isolate a fault and restore the rest by hand."""
    remote_switching_h: float = Field(1 / 60, ge=0, le=8760)
    """How long that takes through SCADA."""
    momentary_s: float = Field(300.0, ge=0, le=3600)
    """The longest interruption that is momentary: five minutes in IEEE 1366, three in much of Europe."""
    predict_momentary: bool = True
    """Whether predicted indices count momentary interruptions too. Booked ones always keep them apart."""
    seed: int = Field(1, ge=0)
    """The seed of Monte Carlo."""
    target_cov: float = Field(0.01, gt=0, lt=1)
    """Monte Carlo stops when SAIFI, SAIDI and ENS all have at most this coefficient of variation."""
    min_years: int = Field(1000, ge=100, le=10_000_000)
    """The years that Monte Carlo simulates before it first asks whether to stop."""
    max_years: int = Field(2_000_000, ge=100, le=10_000_000)
    """The years after which it stops in any case."""
    confidence: float = Field(0.95, ge=0.5, lt=1)
    """The level of its confidence intervals."""
    load_levels: int = Field(5, ge=1, le=100)
    """At how many levels of the load curves sequential Monte Carlo checks the capacity of transfers."""
    exhaustive_limit: int = Field(5000, ge=1)
    """Rings with at most this many choices of open points are searched in full; others one open point at a time."""
    time_zone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    """The time zone of the calendar days and years in which interruptions are booked."""
    major_event_beta: float = Field(2.5, gt=0, le=10)
    """How many standard deviations of ln(daily SAIDI) above its mean a major event day lies."""
    min_major_event_days: int = Field(30, ge=2)
    """The fewest days with interruptions from which that threshold is worked out."""
    major_event_saidi_h: float | None = Field(None, gt=0)
    """The threshold of daily SAIDI, if you know it from your own records; it replaces the computed one."""
