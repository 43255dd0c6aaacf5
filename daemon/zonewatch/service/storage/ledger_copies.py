"""Copies of the interruption log from before long gaps.

The log drops old years and never goes back in time, so a start with the clock far ahead would spoil it for good.
"""

from typing import Any

from pydantic import BaseModel

from zonewatch.service.storage.retention import DAY_S
from zonewatch.service.storage.store import StateStore

_KIND = "ledger_copy"
_COPIES_KEPT = 5


class _Copy(BaseModel):
    seen_s: float
    """The log's last time."""
    started_s: float
    """The time of the start that followed."""
    ledger: dict[str, Any]


def guard_ledger(store: StateStore, now: float) -> None:
    """At a start, copy the log if the clock is far ahead of it, or take a copy back if the clock has returned."""
    ledger = store.get("supply").get("ledger")
    if not isinstance(ledger, dict) or not isinstance(seen_s := ledger.get("seen_s"), int | float):
        return
    copies = store.read(_KIND, lambda _, stored: _Copy.model_validate(stored))
    if now > seen_s + DAY_S:
        store.put(_KIND, str(seen_s), _Copy(seen_s=seen_s, started_s=now, ledger=ledger).model_dump())
        for key in sorted(copies, key=lambda key: copies[key].seen_s, reverse=True)[_COPIES_KEPT - 1 :]:
            store.put(_KIND, key, None)
        return
    for key, copy in copies.items():
        if copy.seen_s <= now < min(copy.started_s, seen_s) - DAY_S:
            store.put("unread", f"supply/ledger {seen_s}", ledger)
            store.put("supply", "ledger", copy.ledger)
            store.put(_KIND, key, None)
            store.losses.append("The clock was far ahead, so the interruption log is back as it stood before that.")
            return
