"""The [faults.iec60909] section of the configuration."""

from pydantic import Field

from zonewatch.inputs.options import Options


class Iec60909Options(Options):
    """Short-circuit currents by IEC 60909-0, for `faults --standard iec60909`."""

    c_max: float = Field(1.1, ge=1, le=1.2)
    """Voltage factor for maximum currents above 1 kV."""
    c_min: float = Field(1.0, ge=0.8, le=1.1)
    """Voltage factor for minimum currents above 1 kV."""
    low_voltage_c_max: float = Field(1.1, ge=1, le=1.2)
    """The maximum factor up to 1 kV: 1.1 where the voltage tolerance is 10%, and 1.05 where it is 6%."""
    low_voltage_c_min: float = Field(0.9, ge=0.8, le=1.1)
    """The minimum factor up to 1 kV: 0.9 where the voltage tolerance is 10%, and 0.95 where it is 6%."""
    line_end_temperature_c: float = Field(80.0, ge=20, le=500)
    """Conductor temperature at the end of a fault, in degrees Celsius, for minimum currents."""
    generator_power_factor: float = Field(0.85, gt=0, le=1)
    """Nameplate power factor of a generator that has none in the model."""
    motor_r_over_x: float = Field(0.1, ge=0, le=10)
    """R/X of a motor that has none in the model."""
