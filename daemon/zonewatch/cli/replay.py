"""`zonewatch replay`: publish an event file or a journal."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import BrokerOption, ConfigOption, EncodingOption, NameOption, new_app
from zonewatch.cli.common.output import say, warn
from zonewatch.cli.common.publishing import SettleOption, SpeedOption, overrides, publish, read_speed
from zonewatch.config.loading import load_config, load_grid
from zonewatch.config.sections import Config
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.printable import printable
from zonewatch.inputs.text import missing_file
from zonewatch.telemetry.journal import JournalEntry, is_journal, read_journal
from zonewatch_sim.events import read_events
from zonewatch_sim.player import play
from zonewatch_sim.recordings import renamed, translated
from zonewatch_sim.traffic import Traffic

app = new_app()
MAX_SHOWN = 100


@app.command()
def replay(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An event table (CSV or xlsx), a journal, or a folder of journals.")
    ],
    name: NameOption = None,
    broker: BrokerOption = None,
    config_file: ConfigOption = None,
    grid: Annotated[
        Path | None, typer.Option("--grid", metavar="GRID", help="The grid or site: gives the name, and checks ids.")
    ] = None,
    speed: SpeedOption = "1",
    settle: SettleOption = None,
    encoding: EncodingOption = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Publish a journal's gateway messages untouched, on their own topics.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the messages, and publish nothing.")] = False,
) -> None:
    """Publish an event file or a journal to a broker, with its times moved to the present."""
    flags = overrides(name, encoding, broker, settle)
    config, factor = load_config(config_file, grid, flags), read_speed(speed)
    if not file.exists():
        raise InputError(missing_file(file))
    entries = _journal(file, config, raw) if is_journal(file) else _events(file, config)
    if dry_run:
        _list(entries())
        return
    sent = 0

    def count(_: JournalEntry) -> None:
        nonlocal sent
        sent += 1

    settle_s, options = config.service.settle_s, config.telemetry
    publish(config, lambda client: play(entries(), client, factor, settle_s=settle_s, on_sent=count, options=options))
    say(f"Published {sent} messages to {config.broker.url}.")


def _events(file: Path, config: Config) -> Callable[[], Iterable[JournalEntry]]:
    grid = load_grid(config) if config.grid.path else None
    name = grid.name if grid else config.grid.name
    if name is None:
        raise InputError(Problem("an event table does not name its grid", str(file), remedy="Give --name or --grid."))
    entries = read_events(file, Traffic(name, config.broker.scada_prefix), grid, config.grid.encoding)
    return lambda: entries


def _journal(file: Path, config: Config, raw: bool) -> Callable[[], Iterable[JournalEntry]]:
    """A journal's entries. It is read twice, so that a bad line stops the replay before it starts."""
    grid, prefix = load_grid(config) if config.grid.path else None, config.broker.scada_prefix
    name = grid.name if grid else config.grid.name
    new_prefix = prefix if grid or "scada_prefix" in config.broker.model_fields_set else None
    total = native = 0
    for _, is_native in renamed(read_journal(file, warn), name, new_prefix, prefix):
        total, native = total + 1, native + is_native

    def entries(foreign: bool) -> Iterable[JournalEntry]:
        lines = renamed(read_journal(file), name, new_prefix, prefix)
        return (entry for entry, is_native in lines if is_native or foreign)

    if not total:
        raise InputError(Problem("the journal holds no messages", str(file)))
    if grid and config.telemetry.point_map and not raw:
        return lambda: translated(entries(True), grid, config.telemetry, prefix)
    if native < total and not raw:
        remedy = "Give the --config whose point map reads them, or --raw to publish them as they are."
        if not native:
            raise InputError(Problem(f"no message is on a topic under {prefix}/NAME/", str(file), remedy=remedy))
        warn(f"{file}: {total - native} of {total} messages are on a gateway's own topics and are skipped. {remedy}")
    return lambda: entries(raw)


def _list(entries: Iterable[JournalEntry]) -> None:
    start = None
    for entry in entries:
        start = entry.time if start is None else start
        text = entry.payload[: MAX_SHOWN + 1].decode(errors="replace")
        shown = text if len(entry.payload) <= MAX_SHOWN else f"{text[:MAX_SHOWN]}… ({len(entry.payload)} bytes)"
        print(printable(f"{entry.time - start:10.3f} s  {entry.topic}  {shown}"))
