"""The times in a gateway's payloads, as epoch seconds."""

from typing import Any
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from zonewatch.inputs.times import AmbiguousDateError, parse_written_time
from zonewatch.telemetry.messages import TIME_RULE, Time, epoch_s
from zonewatch.telemetry.receipts import Refused

MAX_AHEAD_S = 600.0
"""Of the two readings of a local time, the later is meant unless it is further than this in the future."""
_TIME: TypeAdapter[Time] = TypeAdapter(Time, config={"allow_inf_nan": False})


def read_stamp(time: Any, zone: str | None, now: float, label: str) -> float | None:
    """Raises Refused, naming `label`, for what is no certain time. A time without an offset needs `zone`."""
    if time is None:
        return None
    if type(time) is int and 0 <= time < 1e18:
        return epoch_s(float(time))
    try:
        if type(time) is not bool:
            return epoch_s(_TIME.validate_python(time))
    except (ValidationError, OverflowError):
        pass
    try:
        if type(time) is str and ":" in time:
            return _written(time, zone, now, label)
    except AmbiguousDateError as error:
        raise Refused("invalid", f"{label}: {error}") from None
    except (ValueError, OverflowError):
        pass
    raise Refused("invalid", f"{label}: {TIME_RULE}")


def _written(text: str, zone: str | None, now: float, label: str) -> float:
    moment = parse_written_time(text)
    if moment.tzinfo:
        return moment.timestamp()
    if zone is None:
        raise Refused("invalid", f"{label}: {text[:40]!r} has no offset: send one, or set telemetry.time_zone")
    # The two differ only in the hour that a change of the clocks repeats or skips.
    earlier, later = sorted(moment.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    return later if later <= now + MAX_AHEAD_S else earlier
