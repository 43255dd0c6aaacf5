"""The [alarms] section of the configuration."""

from typing import Literal

from pydantic import Field

from zonewatch.inputs.options import Options


class AlarmOptions(Options):
    """Alarm delays, deadbands and shelving."""

    on_delay_s: float = Field(2.0, ge=0)
    """How long a measured violation must last to raise an alarm. One that switching causes waits only settle_s."""
    off_delay_s: float = Field(5.0, ge=0)
    """How long it must be gone to clear it."""
    deadband_pct: float = Field(2.0, ge=0, le=5)
    """An overload clears only this far below its limit, and is announced again only when it moves this much."""
    deadband_pu: float = Field(0.005, ge=0, le=0.05)
    """The same for a voltage."""
    max_shelve_h: float = Field(24.0, gt=0, le=8760)
    """No alarm can be shelved for longer."""
    returned_kept_h: float = Field(24.0, ge=0)
    """How long an alarm that returned to normal stays listed if nobody acknowledges it."""
    follow_within_s: float = Field(300.0, gt=0)
    """Advice escalates to an alarm when its relay still reports another group after this long."""
    screen_within_s: float = Field(5.0, gt=0)
    """How long a change may go unscreened before the state is unknown. A measurement has service.refresh_s more."""
    assess_within_s: float = Field(600.0, gt=0)
    """How long the AC checks may be without a result, as when switching restarts them, before an alarm."""
    on_doubt: Literal["advise", "hold"] = "advise"
    """Advice that rests on a doubtful breaker is given with a warning, or held until the breaker is trusted."""
    suppressed: tuple[str, ...] = ()
    """Alarms that are suppressed by design, as patterns of their ids: "voltage:*"."""
    priorities: dict[str, Literal["low", "medium", "high", "critical"]] = Field(default_factory=dict)
    """The site's own priority for a kind of alarm: {trip = "high"}."""
