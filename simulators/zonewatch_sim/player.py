"""Publish messages at the pace of their times."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable

import aiomqtt

from zonewatch.telemetry.journal import Entry
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch_sim.retiming import Pace, Restamper


async def play(
    entries: Iterable[Entry],
    client: aiomqtt.Client,
    speed: float = 1.0,
    *,
    settle_s: float = 0.0,
    on_sent: Callable[[Entry], object] | None = None,
    options: TelemetryOptions | None = None,
) -> int:
    """Send the first entry at once and the others after it, and count them. `speed` may be infinite.

    Nothing is retained, so that a replay leaves no state behind in the broker.
    """
    tolerance_s = (options or TelemetryOptions()).clock_tolerance_s
    pace, restamper = Pace(speed, settle_s, tolerance_s), Restamper(tolerance_s)
    count = 0
    for entry in entries:
        now = time.monotonic()
        await asyncio.sleep(max(pace.due(entry.time, now) - now, 0.0))
        qos = 0 if "/measurement/" in entry.topic else 1
        await client.publish(entry.topic, restamper.payload(entry, time.time()), qos=qos)
        pace.sent(entry, time.monotonic())
        count += 1
        if on_sent:
            on_sent(entry)
    return count
