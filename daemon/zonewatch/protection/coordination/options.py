"""The [coordination] section of the configuration."""

from typing import Annotated

from pydantic import Field

from zonewatch.inputs.options import Options


class CoordinationOptions(Options):
    """Stepped-event simulation of faults, which also judges every setting-group advisory."""

    advise_closer: bool = False
    """Also advise a group that mends nothing, but is closer to the calculated settings and makes no fault worse."""
    relay_s: float = Field(0.02, gt=0, le=0.2)
    """How long a distance zone or an instantaneous element takes to operate, on top of its delay."""
    breaker_s: float = Field(0.06, gt=0, le=0.5)
    """How long a breaker takes to open. Two relays race if their times differ by less."""
    memory_s: float = Field(0.1, ge=0, le=5)
    """How long a memory-polarised mho remembers the voltage before the fault."""
    slow_s: float = Field(1.25, gt=0, le=60)
    """A fault that distance relays guard is slow if it lasts longer. The default is just past the slowest zone 2."""
    overcurrent_slow_s: float = Field(3.0, gt=0, le=600)
    """The same for a fault that only overcurrent relays guard."""
    later_s: float = Field(0.1, ge=0, le=5)
    """Advice counts as delaying a fault if that is cleared later by more than this."""
    min_current_a: float = Field(100.0, gt=0, le=10000)
    """The least primary current in which a distance relay measures."""
    earth_release_pct: float = Field(5.0, gt=0, le=100)
    """The residual current that releases the earth loop, over the current in its phase."""
    assumed_main_s: float = Field(0.35, gt=0, le=10)
    """When a transformer or generator with no relay in the tables is taken to be tripped, for a fault on its bus."""
    assumed_backup_s: float = Field(1.0, gt=0, le=60)
    """The same for a fault that a failed relay or breaker on its bus leaves."""
    positions: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field((0.02, 0.25, 0.5, 0.75, 0.98), min_length=1)
    """Where each line is faulted, as shares of its length."""
