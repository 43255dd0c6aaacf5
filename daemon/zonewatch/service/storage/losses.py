"""The wording for stored state that was lost."""

from zonewatch.inputs.listing import listed
from zonewatch.service.storage.recovery import Contents

_BY_KEY = {
    ("inputs", "states"): "the breaker states (ask SCADA for a full scan)",
    ("inputs", "measurements"): "the measurements",
    ("inputs", "revision"): "one of the two copies of the revision",
    ("returns", "duties"): "the list of relays that must return to their normal group",
    ("supply", "ledger"): "the interruption log",
    ("supply", "opened_at"): "the times at which breakers opened",
}
_BY_KIND = {"alarm": "alarm", "notice": "advice", "record": "the fault record of"}


def value_label(kind: str, key: str) -> str:
    """What a row of the state holds, in an operator's words."""
    return _BY_KEY.get((kind, key)) or f"{_BY_KIND.get(kind, f'the value {kind}')} {key}"


def damage_text(found: Contents, kept_as: str) -> str:
    lost = [value_label(*key) for key in found.lost_keys]
    if count := found.lost_rows["history"]:
        lost.append(f"{count} of the history's entries")
    if count := found.lost_rows["outbox"]:
        lost.append(f"{count} of the unsent messages")
    parts = [f"it lost {listed(lost, 8)}"] if lost else []
    if found.broken:
        parts.append("its structure is broken, so history, breaker states, acknowledgements and shelves may be missing")
    return f"The state file was damaged and is kept as {kept_as}: {'; '.join(parts)}."
