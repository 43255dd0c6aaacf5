"""What `simulate` plays."""

from typing import Annotated

from pydantic import AfterValidator, Field

from zonewatch.inputs.options import Options


def _never_or_seldom(seconds: float) -> float:
    if 0 < seconds < 0.01:
        raise ValueError("it must be 0, or at least 0.01")
    return seconds


class Scenario(Options):
    """A day on a grid. All times are simulated ones."""

    seed: int = Field(0, ge=0)
    """The same seed gives the same trips and the same noise."""
    duration_s: float | None = Field(None, gt=0)
    """When to stop; never, if not given."""
    scan_s: float | None = Field(None, ge=0.01)
    """The time between two full scans; by default 2 s, and longer on a large grid."""
    points_per_s: float = Field(20_000.0, gt=0)
    """The rate that the default scan period keeps below."""
    start_hour: float = Field(19.0, ge=0, le=24)
    """Where on the daily load curve to start. The model's own load is the peak, at 19."""
    noise: float = Field(1.0, ge=0, le=100)
    """A factor on the meters' errors; 0 gives true values."""
    trip_every_s: Annotated[float, AfterValidator(_never_or_seldom)] = Field(30.0, ge=0)
    """The mean time between trips; 0 gives none."""
    generator_share: float = Field(0.1, ge=0, le=1)
    """The share of trips that take out a generator."""
    permanent_share: float = Field(0.4, ge=0, le=1)
    """The share of line faults that outlast the reclose."""
    dead_time_s: float = Field(0.6, gt=0)
    """From a line's trip to its reclose."""
    clearing_s: float = Field(0.08, gt=0)
    """From a reclose onto a fault to the final trip."""
    repair_s: float = Field(45.0, gt=0)
    """The mean time until what has locked out is restored."""
    gross_errors: tuple[str, ...] = ()
    """Points, as ID/QUANTITY, whose meters are far off."""
    wrong_breakers: tuple[str, ...] = ()
    """Breakers whose position is reported the wrong way round."""
    records: bool = True
    """Whether the relays of a faulted line send their COMTRADE records."""
    relay_delay_s: float = Field(1.0, ge=0)
    """How long a relay takes, in real time, to follow an advisory."""
