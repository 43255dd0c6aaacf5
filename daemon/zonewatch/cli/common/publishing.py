"""What `replay` and `simulate` share: their flags, and sending to a broker or a file."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path
from typing import Annotated

import aiomqtt
import typer

from zonewatch.config.loading import Overrides
from zonewatch.config.sections import Config
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.mqtt.connection import open_client
from zonewatch.telemetry import journal

SpeedOption = Annotated[
    str, typer.Option("--speed", metavar="FACTOR", help="How many times faster than real time, or 'max'.")
]
SettleOption = Annotated[
    float | None,
    typer.Option(
        "--settle",
        metavar="SECONDS",
        help="The daemon's settle time, which passes in real time after each switching at any speed. 0 hurries on.",
    ),
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", metavar="FILE", help="Write a journal (.jsonl) at once, and publish nothing.")
]


def overrides(name: str | None, encoding: str | None, broker: str | None, settle_s: float | None) -> Overrides:
    return {"grid": {"name": name, "encoding": encoding}, "broker": {"url": broker}, "service": {"settle_s": settle_s}}


def read_speed(text: str) -> float:
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(Problem(f"a speed is a number above 0, or max, and not {text[:40]!r}", place="--speed"))
    return speed


def publish(config: Config, work: Callable[[aiomqtt.Client], Awaitable[object]]) -> None:
    """Run `work` on a connection until it ends or the user interrupts it."""
    connected = False

    async def session() -> None:
        nonlocal connected
        async with open_client(config.broker) as client:
            connected = True
            await work(client)

    try:
        asyncio.run(session())
    except* KeyboardInterrupt:
        pass
    except* aiomqtt.MqttError as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        what = "lost the connection to" if connected else "cannot connect to"
        remedy = "Check that it runs, and --broker or the [broker] section."
        raise InputError(Problem(f"{what} the broker at {config.broker.url} ({error})", remedy=remedy)) from None


def write_journal(path: Path, entries: Iterable[journal.JournalEntry], name: str, prefix: str) -> int:
    """Write a journal, but never over an existing file, which may be the only record of an event."""
    if path.suffix.lower() != ".jsonl":
        raise InputError(Problem("a journal's name ends in .jsonl", str(path)))
    if path.exists():
        raise InputError(Problem("the file exists", str(path), remedy="Delete it, or choose another name."))
    count = 0
    with path.open("xb") as stream:
        stream.write(journal.header(name, prefix))
        for entry in entries:
            stream.write(journal.line(*entry))
            count += 1
    return count
