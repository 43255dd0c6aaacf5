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
    outage_tolerance_pu: float = Field(1e-6, gt=0, le=1e-2)
    """As tolerance_pu, for the flow after an outage."""
    resolution_pct: float = Field(1.5, ge=0, le=100)
    """A change of flow below this share of the limit never gets an outage solved in full; its estimate stands."""
    resolution_pu: float = Field(0.004, ge=0, le=1)
    """The same for a change of voltage."""
    margin_pct: float = Field(20.0, ge=0, le=1000)
    """How much larger than its linear estimate a change is taken to be, in choosing the outages to solve in full."""
    max_pairs: int = Field(2000, ge=1)
    """How many double outages the N-2 sweep solves, worst first."""
    pair_coupling_pct: float = Field(20.0, gt=0, le=100)
    """The sweep also keeps two branches of which one takes over this share of the other's flow."""
