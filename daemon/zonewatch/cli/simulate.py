"""`zonewatch simulate`: play the SCADA of a live grid."""

import asyncio
import time
from collections import deque
from typing import Annotated, Any

import aiomqtt
import typer
from pydantic import ValidationError

from zonewatch.cli.common.arguments import (
    BrokerOption,
    CloseOption,
    ConfigOption,
    EncodingOption,
    GridArgument,
    NameOption,
    OpenOption,
    TablesOption,
    new_app,
    open_study,
)
from zonewatch.cli.common.output import say
from zonewatch.cli.common.publishing import (
    OutputOption,
    SettleOption,
    SpeedOption,
    overrides,
    publish,
    read_speed,
    write_journal,
)
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.topics import topic_root
from zonewatch_sim.live import LiveGrid
from zonewatch_sim.options import Scenario
from zonewatch_sim.player import play
from zonewatch_sim.relays import follow_advisories

app = new_app()
_FLAGS = {
    "duration_s": "--duration",
    "seed": "--seed",
    "scan_s": "--scan-every",
    "trip_every_s": "--trip-every",
    "repair_s": "--repair",
    "start_hour": "--start-hour",
    "noise": "--noise",
    "gross_errors": "--gross-error",
    "wrong_breakers": "--wrong-breaker",
}


def _flag(field: str, metavar: str) -> Any:
    entry = Scenario.model_fields[field]
    note = " Repeats." if entry.default == () else "" if entry.default is None else f" Default: {entry.default:g}."
    return typer.Option(_FLAGS[field], metavar=metavar, help=f"{entry.description}{note}")


@app.command()
def simulate(
    grid: GridArgument,
    name: NameOption = None,
    broker: BrokerOption = None,
    duration: Annotated[float | None, _flag("duration_s", "SECONDS")] = None,
    speed: SpeedOption = "1",
    seed: Annotated[int | None, _flag("seed", "N")] = None,
    scan_every: Annotated[float | None, _flag("scan_s", "SECONDS")] = None,
    trip_every: Annotated[float | None, _flag("trip_every_s", "SECONDS")] = None,
    repair: Annotated[float | None, _flag("repair_s", "SECONDS")] = None,
    start_hour: Annotated[float | None, _flag("start_hour", "HOUR")] = None,
    noise: Annotated[float | None, _flag("noise", "FACTOR")] = None,
    gross_error: Annotated[list[str] | None, _flag("gross_errors", "POINT")] = None,
    wrong_breaker: Annotated[list[str] | None, _flag("wrong_breakers", "ID")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Relays follow the advisories and report it.")] = False,
    no_records: Annotated[bool, typer.Option("--no-records", help="Send no COMTRADE records.")] = False,
    settle: SettleOption = None,
    output: OutputOption = None,
    opened: OpenOption = None,
    closed: CloseOption = None,
    config_file: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Play the SCADA of a live grid: a load curve, noisy scans, trips, recloses, lockouts and restorations."""
    given = (duration, seed, scan_every, trip_every, repair, start_hour, noise)
    scenario = _scenario((*given, tuple(gross_error or ()), tuple(wrong_breaker or ())), records=not no_records)
    if output and (duration is None or follow):
        raise InputError(Problem("a file needs --duration, and has no daemon to --follow", place="--output"))
    factor = read_speed(speed)
    flags = overrides(name, encoding, broker, settle)
    study = open_study(grid, config_file, opened=opened, closed=closed, tables=tables, overrides=flags)
    story = _Story(start=round(time.time(), 3))
    live = LiveGrid(study.snapshot, scenario, study.config, story.start, story.note)
    say(f"{live.traffic.root}#: a scan every {live.scan_s:g} s, seed {scenario.seed}", "bold")
    if output:
        count = write_journal(output, map(story.tell, live), live.traffic.name, live.traffic.prefix)
        say(f"Wrote {count} messages to {output}.")
    else:
        publish(study.config, lambda client: _play(client, live, story, factor, follow))
        say(f"Published {story.count} messages to {study.config.broker.url}.")


def _scenario(values: tuple[Any, ...], records: bool) -> Scenario:
    try:
        return Scenario(records=records, **{k: v for k, v in zip(_FLAGS, values, strict=True) if v is not None})
    except ValidationError as error:
        raise InputError(*(Problem(e["msg"], place=_FLAGS[str(e["loc"][0])]) for e in error.errors())) from None


class _Story:
    """A queue of event texts, each printed when its messages go out."""

    def __init__(self, start: float) -> None:
        self.start, self.count = start, 0
        self._untold: deque[tuple[float, str]] = deque()

    def note(self, moment: float, text: str) -> None:
        self._untold.append((moment, text))

    def tell(self, entry: JournalEntry) -> JournalEntry:
        self.count += 1
        while self._untold:
            moment, text = self._untold.popleft()
            say(f"{moment - self.start:9.2f} s  {text}")
        return entry


async def _play(client: aiomqtt.Client, live: LiveGrid, story: _Story, speed: float, follow: bool) -> None:
    config, delay_s = live.config, live.scenario.relay_delay_s
    async with asyncio.TaskGroup() as tasks:
        root = topic_root(config.broker.prefix, live.traffic.name)
        following = follow and tasks.create_task(
            follow_advisories(client, live.traffic, root, delay_s, lambda text: say(f"{'':11}  {text}"))
        )
        settle_s, options = config.service.settle_s, config.telemetry
        await play(live, client, speed, settle_s=settle_s, on_sent=story.tell, options=options, in_flight=1)
        if following:
            following.cancel()
