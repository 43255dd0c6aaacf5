"""`zonewatch demo`: a broker, the daemon and a replayed SCADA in one process, all on loopback."""

from __future__ import annotations

import asyncio
import signal
import socket
import sys
from pathlib import Path
from typing import Annotated

import typer

import zonewatch
from zonewatch.cli.common.arguments import new_app
from zonewatch.cli.common.output import say
from zonewatch.cli.demo.narrator import Narrator
from zonewatch.config.loading import Overrides, load_config, load_grid
from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import import_extra
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon
from zonewatch.service.logs import configure_logging
from zonewatch.service.mqtt.connection import open_client
from zonewatch.service.tasks import stop, until_first, woken
from zonewatch.service.web.server import serve_http
from zonewatch_sim.broker import embedded_broker
from zonewatch_sim.demo import demo_script
from zonewatch_sim.player import play
from zonewatch_sim.relays import follow_advisories
from zonewatch_sim.traffic import Traffic

app = new_app()

_RELAY_DELAY_S = 6.0
_PLANNING_S = 6.0
"""The longest that the fault waits for the daemon to have its plans ready."""


def demo_site() -> Path:
    """Inside the installed package, or in a checkout beside the sources."""
    package = Path(zonewatch.__file__).parent
    packed = package / "_config" / "demo"
    return packed if packed.is_dir() else package.parents[1] / "config" / "demo"


@app.command()
def demo(
    duration: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Stop after this long. Without it, a terminal repeats the story."),
    ] = None,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the page is served.")] = "127.0.0.1:0",
) -> None:
    """Watch two lines trip on a 27-bus grid, with a broker and a daemon of its own."""
    import_extra("amqtt", "demo")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    flags: Overrides = {
        "grid": {"tables": [demo_site() / "study"]},
        "security": {"branch_outages": False, "generator_outages": False},
        "dispatch": {"all_outages": True},
        "broker": {"url": f"mqtt://127.0.0.1:{port}", "protocol": "3.1.1"},
        "http": {"listen": http},
        "service": {"log_level": "error"},
    }
    config = load_config(None, demo_site(), flags)
    configure_logging(config.service)
    asyncio.run(_run(config, load_grid(config), port, duration))


async def _run(config: Config, grid: Grid, port: int, duration_s: float | None) -> None:
    interrupted, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, interrupted.set)
    if duration_s is not None:
        loop.call_later(duration_s, interrupted.set)
    daemon = Daemon(config, grid, Clock())
    async with embedded_broker(port), serve_http(daemon) as url:
        say(f"zonewatch demo: the Syrian 230 kV network, {len(grid.buses)} buses and {len(grid.relays)} relays", "bold")
        say("Its reactances, loads and limits are published. Its fault, line and relay data are assumed.")
        say("It is watched against the three outages of the published study. A fault is about to strike one of them.")
        say("Then a second line trips, which leaves a relay in the wrong setting group.")
        say(f"The page: {url}   The broker: {config.broker.url}   Ctrl-C stops.")
        running = asyncio.create_task(daemon.run())
        try:
            repeat = duration_s is not None or sys.stdout.isatty()
            await until_first(interrupted.wait(), asyncio.wait([running]), _play(daemon, repeat))
            daemon.stop()
            await running
        finally:
            await stop(running)


async def _play(daemon: Daemon, repeat: bool) -> None:
    broker, grid, root = daemon.config.broker, daemon.site.grid, daemon.publisher.topics.root
    narrator, planned = Narrator(root), asyncio.Event()
    daemon.publisher.topics.listeners.add(lambda topic: planned.set() if topic == "redispatch" else None)

    async def narrate() -> None:
        while True:
            await asyncio.sleep(0.05)
            narrator.tell()

    async def scada() -> None:
        while True:
            script = await asyncio.to_thread(demo_script, grid, demo_site() / "events.csv")
            await woken(planned, _PLANNING_S)
            await play(script, sender)
            if not repeat:
                return

    async with (
        open_client(broker, on_message=lambda topic, payload, _: narrator.hear(topic, payload)) as hearer,
        open_client(broker) as sender,
    ):
        await hearer.subscribe(f"{root}#", 1)
        relays = follow_advisories(sender, Traffic(grid.name), root, _RELAY_DELAY_S, lambda _: None)
        await until_first(scada(), narrate(), relays)
