"""The [ac] section of the configuration."""

from pydantic import Field

from zonewatch.inputs.options import Options


class AcOptions(Options):
    """AC power flow and contingency analysis."""

    q_limits: bool = True
    """Whether a generator at a reactive limit stops holding its voltage."""
    distributed_slack: bool = False
    """Whether all units of an island share its mismatch, by slack_weight or else by size."""
    tolerance_pu: float = Field(1e-8, gt=0, le=1e-2)
    """The largest power mismatch that a solved bus may keep."""
    max_iterations: int = Field(25, ge=1, le=1000)
    """Newton steps from one starting point, before the next one is tried."""
    collapse_pu: float = Field(0.5, ge=0, lt=1)
    """A solution with a voltage below this is no operating point, and counts as unsolved."""
