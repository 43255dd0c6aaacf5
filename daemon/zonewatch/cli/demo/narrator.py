"""Tells in the terminal what a daemon publishes: each burst of messages as one paragraph."""

from __future__ import annotations

import json
import textwrap
import time
from collections import defaultdict
from shutil import get_terminal_size
from typing import Any

from zonewatch.alarms.condition import PRIORITIES
from zonewatch.cli.common.output import say
from zonewatch.inputs.listing import listed

Body = dict[str, Any]

_QUIET_S = 0.3
_MAX_TOLD = 4
_STYLES = {"critical": "bold red", "high": "red", "medium": "yellow", "low": ""}


class Narrator:
    def __init__(self, root: str) -> None:
        self._root, self._started = root, time.monotonic()
        self._told: dict[str, Any] = {}
        self._news: dict[str, dict[str, Body]] = defaultdict(dict)
        self._last_news = 0.0

    def hear(self, topic: str, payload: bytes) -> None:
        topic = topic.removeprefix(self._root)
        family = topic.partition("/")[0]
        if not payload or family not in ("security", "advisory", "alarm", "redispatch"):
            return
        body = json.loads(payload)
        gist = _gist(family, body)
        if self._told.get(topic) != gist:
            self._told[topic], self._last_news = gist, time.monotonic()
            self._news[family][topic] = body

    def tell(self) -> None:
        """Call it often."""
        if not self._news or time.monotonic() < self._last_news + _QUIET_S:
            return
        news, self._news = self._news, defaultdict(dict)
        say()
        for body in news["security"].values():
            opened = (
                f"Open: {', '.join(body['open_breakers'])}." if body["open_breakers"] else "All is switched as normal."
            )
            self._heading(f"{opened} The state is {body['operating_state'].upper()}.")
            _item(body["reason"])
        alarms = sorted(
            news["alarm"].values(), key=lambda it: (it["kind"] != "trip", -PRIORITIES.index(it["priority"]))
        )
        self._list("Alarms", alarms)
        self._list("Relays that should change group", list(news["advisory"].values()))
        self._list("Redispatch", list(news["redispatch"].values()))

    def _list(self, title: str, bodies: list[Body]) -> None:
        active = [body for body in bodies if body["state"] == "active"]
        counts = [f"{len(active)} new"] * bool(active) + [f"{len(bodies) - len(active)} cleared"] * (bodies != active)
        if bodies:
            self._heading(f"{title}: {', '.join(counts)}")
        for body in active[:_MAX_TOLD]:
            priority = body.get("priority")
            _item(f"[{priority}] {body['text']}" if priority else body["text"], _STYLES.get(priority or "", ""))
            if mends := body.get("mends"):
                _item(_without_advice(mends), "bold")
        for body in [it for it in bodies if it["state"] == "cleared" and "relay" in it][:_MAX_TOLD]:
            _item(body["text"], "dim")
        if others := [body.get("relay") or body["id"] for body in active[_MAX_TOLD:]]:
            _item(f"Also {', '.join(others)}.", "dim")

    def _heading(self, text: str) -> None:
        say(f"{time.monotonic() - self._started:5.1f} s  {text}", "bold")


def _gist(family: str, body: Body) -> Any:
    """What must differ for a message to be told again."""
    if family == "security":
        return body["open_breakers"], body["operating_state"]
    if family == "alarm":
        return body["state"], body["priority"], body["text"] if body["kind"] == "trip" else None
    return body["state"], body.get("advised_group"), body.get("trigger"), body["since"]


def _without_advice(mends: Body) -> str:
    """What the simulated faults would have done to the relay's present group."""
    wrong_trips = listed(mends["wrong_trips"]) if mends["wrong_trips"] else None
    ending = f"would have tripped {wrong_trips} as well" if wrong_trips else "would not have been cleared in time"
    place = f"{mends['where']} {mends['element']}"
    return f"Without this advice, a fault on {place} {ending}. Simulated faults that it mends: {mends['faults']}."


def _item(text: str, style: str = "") -> None:
    width = min(get_terminal_size((120, 24)).columns, 120)
    lines = textwrap.wrap(text, width, initial_indent=f"{'':9}- ", subsequent_indent=" " * 11, break_on_hyphens=False)
    for line in lines:
        say(line, style)
