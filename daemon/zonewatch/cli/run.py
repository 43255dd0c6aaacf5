"""`zonewatch run`."""

import asyncio
import gc
import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import BrokerOption, ConfigOption, NameOption, new_app
from zonewatch.config.loading import load_config, load_grid
from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon
from zonewatch.service.logs import configure_logging
from zonewatch.service.memory import steady_the_heap
from zonewatch.service.web.server import serve_http

app = new_app()


@app.command()
def run(
    config_file: ConfigOption = None,
    grid: Annotated[Path | None, typer.Option("--grid", metavar="GRID", help="The model, or a site folder.")] = None,
    name: NameOption = None,
    broker: BrokerOption = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the page and metrics are served.")
    ] = None,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep alarms, history and a journal.")] = None,
    settle: Annotated[float | None, typer.Option(metavar="SECONDS", help="How long advice waits [2].")] = None,
) -> None:
    """Run the daemon. Flags win over the configuration file. SIGHUP reloads it and the model; SIGTERM stops."""
    flags = {
        "grid": {"name": name},
        "broker": {"url": broker},
        "http": {"listen": http},
        "service": {"state_dir": state_dir, "settle_s": settle},
    }
    read_config = partial(load_config, config_file, grid, flags)  # type: ignore[arg-type]
    steady_the_heap()
    config = read_config()
    configure_logging(config.service)
    asyncio.run(_serve(config, load_grid(config), read_config))


async def _serve(config: Config, grid: Grid, read_config: Callable[[], Config]) -> None:
    daemon, loop = Daemon(config, grid, Clock(), read_config), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, daemon.stop)
    loop.add_signal_handler(signal.SIGINT, daemon.stop)
    loop.add_signal_handler(signal.SIGHUP, daemon.reload)
    gc.freeze()  # Full collections would walk the libraries' objects again and again, and stall the intake.
    async with serve_http(daemon):
        await daemon.run()
