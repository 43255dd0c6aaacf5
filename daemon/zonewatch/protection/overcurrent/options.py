"""The [overcurrent] section of the configuration."""

from pydantic import Field

from zonewatch.inputs.options import Options


class OvercurrentOptions(Options):
    """Overcurrent and earth-fault relays."""

    grading_margin_s: float = Field(0.3, gt=0, le=2)
    """How much slower a backup must be than its primary: breaker time, overshoot and timing errors."""
    max_clearing_s: float = Field(2.0, gt=0, le=60)
    """The longest that a timed element may take for a bolted fault in front of the relay."""
    load_margin: float = Field(1.2, ge=1, le=5)
    """The least pickup of a phase relay, over its load current."""
    unbalance: float = Field(0.1, ge=0, le=1)
    """The least pickup of an earth relay, over its load current."""
    min_pickup: float = Field(0.05, gt=0, le=1)
    """The least pickup of any relay, over its CT's rating."""
    earth_pickup: float = Field(0.2, gt=0, le=2)
    """An earth relay's pickup where nothing calls for another, over its CT's rating."""
    sensitivity: float = Field(1.3, gt=1, le=5)
    """The least fault current in a relay's own zone, over its pickup."""
    preferred_sensitivity: float = Field(2.0, gt=1, le=20)
    """The sensitivity that a proposed pickup gets where the load allows: near its pickup an inverse curve is slow."""
    backup_sensitivity: float = Field(1.1, gt=1, le=5)
    """The same in the zones of the relays that it backs up."""
    instantaneous_margin: float = Field(1.2, ge=1, le=3)
    """The instantaneous pickup, over the greatest current for a fault beyond the relay's own branch."""
    reserve: float = Field(1.1, ge=1, le=2)
    """The factor by which proposed currents, and the grading of designed groups, clear their limits where they can."""
    phase_fault_ohm: float = Field(0.0, ge=0, le=1000)
    """Resistance between the phases in the two-phase fault."""
    earth_fault_ohm: float = Field(10.0, ge=0, le=10000)
    """Resistance of the weakest earth fault that must be seen."""
    flat_above: float = Field(20.0, ge=10, le=1000)
    """The multiple of pickup above which an inverse curve gets no faster."""
    faults_per_line: int = Field(5, ge=2, le=21)
    """At how many evenly spaced places each line is faulted, both ends included."""
    max_zone_branches: int = Field(200, ge=1)
    """A zone is followed no further once it has this many branches, and its relay is marked low confidence."""
    converter_share: float = Field(0.5, gt=0, le=1)
    """A relay whose bus has more than this share of its fault current from converters is marked low confidence."""
    hysteresis_pct: float = Field(10.0, ge=0, le=100)
    """A safe group is left only for one that is closer to the need by this much."""
    groups: int = Field(4, ge=1, le=8)
    """How many groups `overcurrent design` may use in each relay."""
