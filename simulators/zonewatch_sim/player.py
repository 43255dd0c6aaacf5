"""Publish messages at the pace of their times."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable

import aiomqtt

from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch_sim.retiming import Pace, Restamper

IN_FLIGHT = 20
"""Unconfirmed messages. With more, the MQTT client queues those of QoS 1, and those of QoS 0 overtake them."""


async def play(
    entries: Iterable[JournalEntry],
    client: aiomqtt.Client,
    speed: float = 1.0,
    *,
    settle_s: float = 0.0,
    on_sent: Callable[[JournalEntry], object] | None = None,
    options: TelemetryOptions | None = None,
    in_flight: int = IN_FLIGHT,
) -> int:
    """Send the first entry at once and the others after it, and count them. `speed` may be infinite.

    Nothing is retained, so that a replay leaves no state behind in the broker. Give `in_flight=1` for entries that
    are slow to compute, so that none waits in our buffer for the next.
    """
    tolerance_s = (options or TelemetryOptions()).clock_tolerance_s
    pace, restamper = Pace(speed, settle_s, tolerance_s), Restamper(tolerance_s)
    count = 0
    pending: deque[asyncio.Task[None]] = deque()
    try:
        for entry in entries:
            now = time.monotonic()
            if (due := pace.due(entry.time, now)) > now:
                await _confirm(pending, leave=0)
                await asyncio.sleep(due - time.monotonic())
            qos = 0 if "/measurement/" in entry.topic else 1
            # Tasks start in the order of their creation, and each hands its message over in its first step.
            pending.append(asyncio.create_task(client.publish(entry.topic, restamper.payload(entry, time.time()), qos)))
            await _confirm(pending, leave=in_flight - 1)
            pace.sent(entry, time.monotonic())
            count += 1
            if on_sent:
                on_sent(entry)
        await _confirm(pending, leave=0)
    finally:
        for task in pending:
            task.cancel()
        await asyncio.gather(*pending, return_exceptions=True)
    return count


async def _confirm(pending: deque[asyncio.Task[None]], leave: int) -> None:
    while len(pending) > leave:
        await pending.popleft()
