"""The [faults] section of the configuration."""

from pydantic import Field

from zonewatch.faults.iec60909.options import Iec60909Options
from zonewatch.inputs.options import Options


class FaultOptions(Options):
    """What is assumed where the model lacks short-circuit data."""

    generator_x1_pu: float = Field(0.2, gt=0, le=10)
    """Subtransient reactance of a generator, on the larger of its rated MVA and its greatest power."""
    generator_x0_pu: float = Field(0.1, gt=0, le=100)
    """Zero-sequence reactance of an earthed generator, on the same base."""
    feeder_r_over_x: float = Field(0.1, ge=0, le=10)
    """R/X of a neighbouring network that is given by its fault level."""
    feeder_x0_over_x1: float = Field(1.0, gt=0, le=100)
    """X0/X1 of such a network."""
    converter_current_pu: float = Field(1.2, gt=0, le=10)
    """A converter's fault current over its rated current."""
    line_z0_over_z1: float = Field(3.0, gt=0, le=100)
    """Zero-sequence over positive-sequence impedance of a line."""
    transformer_z0_over_z1: float = Field(1.0, gt=0, le=100)
    """The same for a transformer. A winding of unknown connection counts as an earthed star."""
    iec60909: Iec60909Options = Iec60909Options()
    """Short-circuit currents by IEC 60909."""
