"""The [estimation] section of the configuration."""

from pydantic import Field

from zonewatch.inputs.options import Options


class EstimationOptions(Options):
    """State estimation. Errors are standard deviations."""

    power_error_pct: float = Field(0.5, ge=0, le=20)
    """The error of an active or reactive power meter, as a share of its reading."""
    current_error_pct: float = Field(0.5, ge=0, le=20)
    """The same for a current."""
    voltage_error_pct: float = Field(0.2, ge=0.01, le=10)
    """The same for a voltage."""
    min_error_pu: float = Field(0.001, ge=1e-5, le=0.1)
    """The error of a power or current meter that reads zero, on the grid's base."""
    model_error_pct: float = Field(50.0, ge=0, le=1000)
    """The error of a load or an output that stands in for a meter, as a share of it."""
    min_model_error_pu: float = Field(0.2, ge=0.001, le=10)
    """The same for one that the model puts at zero. Keep it far above the meters' errors."""
    set_point_error_pct: float = Field(2.0, ge=0.01, le=20)
    """The error of a voltage set point that stands in for a meter."""
    false_alarm_pct: float = Field(0.1, ge=1e-9, le=50)
    """The share of scans in which noise alone gets a meter rejected, however many meters there are."""
    max_bad_data: int = Field(100, ge=1, le=100_000)
    """With more measurements to reject than this, the estimate counts as unsolved."""
    max_breaker_trials: int = Field(12, ge=0, le=1000)
    """How many breaker states are tried the other way round in one estimate; 0 believes them all."""
    max_iterations: int = Field(30, ge=1, le=1000)
    """Steps of one least-squares solution."""
