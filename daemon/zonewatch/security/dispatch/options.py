"""The [dispatch] section of the configuration."""

from typing import Literal

from pydantic import Field

from zonewatch.inputs.options import Options

Strategy = Literal["base", "preventive", "corrective"]
Objective = Literal["deviation", "cost"]
Shedding = Literal["auto", "listed", "all", "none"]


class DispatchOptions(Options):
    """Redispatch advice."""

    strategy: Strategy = "corrective"
    """Secure now ("base"), also after each outage with no action ("preventive"), or with a plan ("corrective")."""
    objective: Objective = "deviation"
    """The least weighted deviation from the present dispatch, or the least cost."""
    equal_weights: bool = False
    """Whether a MW moved counts the same at every unit, whatever the costs and the order of preference."""
    outages: tuple[str, ...] = ()
    """The ids of the outages to be secure against; by default every branch whose loss does not split the grid."""
    all_outages: bool = False
    """Whether the default list is all that [security] screens, generators and bridges too."""
    margin_pct: float = Field(25.0, ge=0, le=100)
    """How far a unit without a margin_mw can move after an outage, as a share of its greatest power."""
    shedding: Shedding = "auto"
    """Which loads may be shed: "listed" ones, "all" or "none"; with "auto", any as a last resort if none is listed."""
    shed_cost_per_mwh: float = Field(10_000.0, gt=0, le=1e7)
    """The price of shedding a load that has none of its own."""
    overload_weight: float = Field(100.0, ge=1, le=10_000)
    """How many MW of shedding are as bad as 1 MW beyond a limit."""
    time_limit_s: float = Field(120.0, gt=0)
    """When the search gives up, and says so."""
    ac_outages: int = Field(40, ge=0)
    """How many outages the AC check solves, those with the highest loadings first."""
    ac_rounds: int = Field(6, ge=0, le=100)
    """How often limits may be tightened to make AC agree."""
    reserve_pct: float = Field(2.0, ge=0, le=50)
    """The daemon's advice aims this far below the limits, so that measurement noise does not undo it."""
    keep_within_pct: float = Field(25.0, ge=0)
    """Advice that still works is kept until it is this much dearer than the best, plus keep_within_mw."""
    keep_within_mw: float = Field(10.0, ge=0)
    """Needless movement that is not worth new advice."""
