"""The host's STATE message, by which edge nodes know whether we listen."""

from typing import NamedTuple

from pydantic_core import from_json, to_json

from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.sparkplug.topics import NAMESPACE


class HostState(NamedTuple):
    """The STATE of one connection. `death` is its will; both go out retained, at QoS 1, with the same time."""

    topic: str
    birth: bytes
    death: bytes

    def contradicted_by(self, payload: bytes) -> bool:
        """Whether a message on our topic calls us offline, as a late will does, so that the birth must be repeated."""
        try:
            state = from_json(payload)
        except ValueError:
            return True
        return not (isinstance(state, dict) and state.get("online") is True)


def state_payload(online: bool, now: float) -> bytes:
    return to_json({"online": online, "timestamp": int(now * 1000)})


def host_state(options: TelemetryOptions, now: float) -> HostState | None:
    if options.sparkplug_host_id is None:
        return None
    birth, death = (state_payload(online, now) for online in (True, False))
    return HostState(f"{NAMESPACE}STATE/{options.sparkplug_host_id}", birth, death)
