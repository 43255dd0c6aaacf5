"""The [protection] section of the configuration."""

from typing import Literal, Self

from pydantic import Field, model_validator

from zonewatch.inputs.options import Options

Infeed = Literal["secure", "present", "none"]


class ProtectionOptions(Options):
    """Distance relay settings and setting-group advice."""

    zone1_reach: float = Field(0.85, ge=0.5, lt=1)
    """Zone 1, as a share of the line."""
    tapped_zone1_reach: float = Field(0.8, ge=0.5, lt=1)
    """On a line with three terminals or more, zone 1 is at most this share of the way to the nearest."""
    min_zone2_reach: float = Field(1.2, gt=1, le=2)
    """Zone 2 is at least this many times the line."""
    max_zone2_reach: float = Field(4.0, gt=1, le=100)
    """Zone 2 is at most this many times the line."""
    zone3_reach: float = Field(1.2, ge=1, le=3)
    """Zone 3, over the line and the longest next line together; it is also at least this many times zone 2."""
    max_zone3_reach: float = Field(10.0, gt=1, le=1000)
    """Zone 3 is at most this many times the line, however long a next line is."""
    grading_margin: float = Field(1.15, ge=1, le=2)
    """Zone 2 stays short of the end of each next line's zone 1 by this factor."""
    infeed: Infeed = "secure"
    """Whether zone 2 is also selective with the strongest infeed out ("secure"), with none, or only at "present"."""
    reverse_margin: float = Field(1.2, ge=1, le=3)
    """A blocking zone reaches this many times as far behind the relay as the far end's overreaching zone does."""
    radial_within: float = Field(0.1, ge=0, le=1)
    """A line is radial where the fault current at its far bus is within this share of its own."""
    short_next: float = Field(0.2, ge=0, le=1)
    """A next line is short up to this share of the protected line."""
    next_line_reach: float = Field(0.5, gt=0, lt=1)
    """How far the rules short_next and A reach into the shortest next line."""
    transformer_limit: float = Field(0.95, gt=0, le=1)
    """Zone 2 is pulled back where it would reach further than this into the transformers at the far bus."""
    transformer_reach: float = Field(0.9, gt=0, lt=1)
    """How far zone 2 may then reach into them."""
    t2_s: float = Field(0.35, gt=0, le=10)
    """Zone 2 delay."""
    grading_step_s: float = Field(0.25, gt=0, le=5)
    """How much slower a zone 2 must be than a neighbour's that it overlaps."""
    max_t2_s: float = Field(1.1, gt=0, le=20)
    """The longest zone 2 delay that a designed group may get, where several overlap in a row."""
    t3_s: float = Field(1.5, gt=0, le=60)
    """Zone 3 delay."""
    max_t3_s: float = Field(2.5, gt=0, le=60)
    """The longest zone 3 delay that a designed group may get, where it overlaps another zone 3."""
    arc_m_per_kv: float = Field(0.03, gt=0, le=1)
    """Arc length per kV of line voltage: 3.3 m at 110 kV and 12 m at 400 kV, about the spacing of the phases."""
    tower_ohm: float = Field(10.0, ge=0, le=1000)
    """Tower footing resistance."""
    resistance_margin: float = Field(1.2, ge=1, le=5)
    """The resistive reach over the fault resistance that the relay sees."""
    max_infeed_factor: float = Field(4.0, ge=1, le=100)
    """The most by which current from the other end is taken to magnify a fault resistance."""
    max_rpp_over_x: float = Field(3.0, gt=0, le=50)
    """The greatest resistive reach between phases, over the zone's reactance."""
    max_rpe_over_x: float = Field(4.5, gt=0, le=50)
    """The greatest resistive reach to earth, over the zone's reactance."""
    max_delayed_r_over_x: float = Field(12.0, gt=0, le=100)
    """The same for zones 2 and 3 of a designed group, which may go beyond those two to cover a short line."""
    load_over_rating: float = Field(1.5, gt=0, le=10)
    """The load that stays outside the phase zones, over the line's largest rating (NERC PRC-023)."""
    load_voltage_pu: float = Field(0.85, gt=0, le=1.2)
    """The voltage at that load."""
    load_angle_deg: float = Field(30.0, ge=0, le=60)
    """The angle of that load."""
    band_2_pct: float = Field(5.0, gt=0)
    """The change of zone 2 at which band 2 starts."""
    band_3_pct: float = Field(10.0, gt=0)
    """The change at which band 3 starts."""
    band_4_pct: float = Field(20.0, gt=0)
    """The change at which band 4 starts."""
    zone1_warning_pct: float = Field(5.0, gt=0)
    """A greater change of zone 1, or of its reach for earth faults, is a warning."""
    high_sir: float = Field(30.0, gt=0)
    """A source impedance of more than this many times the line's is flagged."""
    shorten_zone1: bool = False
    """Whether zone 1 is also shortened there, so that its margin stays the same in volts."""
    min_zone1_reach: float = Field(0.5, gt=0, lt=1)
    """The shortest that zone 1 then gets, as a share of the line."""
    converter_share: float = Field(0.5, gt=0, le=1)
    """A relay that has more than this share of its fault current from converters is marked low confidence."""
    check_margin: float = Field(1.1, ge=1, le=2)
    """The factor by which a stored group must clear each limit of its reach to count as safe."""
    hysteresis_pct: float = Field(10.0, ge=0, le=100)
    """A safe group is left only for one that is closer to the need by this much."""
    groups: int = Field(4, ge=1, le=8)
    """How many groups `groups design` may use in each relay."""
    tolerance: float = Field(1e-5, ge=0, le=1e-3)
    """After a switching, a relay is left as it was if no share of a fault current near it has moved by this much."""
    sweep_tolerance: float = Field(1e-3, ge=0, le=1e-2)
    """The same in the sweeps of `groups design` and `groups audit`."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for smaller, larger in (
            ("min_zone1_reach", "zone1_reach"),
            ("min_zone2_reach", "max_zone2_reach"),
            ("max_zone2_reach", "max_zone3_reach"),
            ("check_margin", "min_zone2_reach"),
            ("check_margin", "grading_margin"),
            ("transformer_reach", "transformer_limit"),
            ("band_2_pct", "band_3_pct"),
            ("band_3_pct", "band_4_pct"),
        ):
            if getattr(self, smaller) > getattr(self, larger):
                raise ValueError(f"{smaller} must not be above {larger}")
        if self.zone1_reach * self.check_margin > 1:
            raise ValueError("zone1_reach times check_margin must not be above 1")
        if not self.t2_s + self.grading_step_s <= self.max_t2_s + 1e-9 < self.t3_s:
            raise ValueError("max_t2_s must be at least t2_s + grading_step_s, and below t3_s")
        return self
