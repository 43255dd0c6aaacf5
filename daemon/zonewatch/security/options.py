"""The [security] section of the configuration."""

from pydantic import Field

from zonewatch.inputs.options import Options


class SecurityOptions(Options):
    """Limits and contingency screening."""

    branch_outages: bool = True
    """Whether to screen the loss of each branch; a three-winding transformer goes out as one."""
    generator_outages: bool = True
    """Whether to screen the loss of each generator."""
    busbar_outages: bool = False
    """Whether to screen the loss of each busbar. On a large grid that takes seconds for each change."""
    listed_outages: bool = True
    """Whether to screen the outages in the model's contingencies table."""
    rating_pct: float = Field(100.0, gt=0, le=10_000)
    """The share of each rating that may be used."""
    voltage_drop_pct: float | None = Field(None, gt=0, le=100)
    """The permitted voltage drop along a line. If given, a line's limit is at most dV / (x tan phi)."""
    power_factor: float = Field(0.85, gt=0, lt=1)
    """The cos phi of that limit."""
    watch_pct: float = Field(90.0, ge=50, le=100)
    """Each element's worst loading is known from this share of its limit upwards; keep it below alarm deadbands."""
    rebuild_rank: int = Field(12, ge=1, le=200)
    """The rank of the switching since the factors were built at which they are built again."""
