"""The daemon's start, up to where it would connect: what `run` would refuse, and which of its studies would fail."""

import asyncio
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from zonewatch.alarms.catalogue import KINDS
from zonewatch.config.sections import Config
from zonewatch.faults.records.lines import relay_row
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem, raise_if_any
from zonewatch.inputs.listing import some
from zonewatch.inputs.tables import read_table
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.reliability.from_grid import network_of
from zonewatch.reliability.prediction import has_failure_data
from zonewatch.security.outages import named_outages
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon
from zonewatch.service.logs import configure_logging
from zonewatch.service.mqtt.connection import broker_password, tls_context
from zonewatch.service.web.guard import Guard
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.mapping.table import FIELDS, UNITS

_MAX_REASONS = 3


def rehearse(config: Config, snapshot: Snapshot) -> list[Note]:
    """Build the daemon as `run` does, with its state in memory, and never start it. Raises InputError if it refuses.

    A file that is absent is only a warning: a site is often checked away from the server that has its certificates.
    """
    absent = dict(_absent_files(config))
    present = _without(config, [*absent, "service.state_dir"])
    if absent.keys() & {"broker.cert_file", "broker.key_file"}:
        present = _without(present, ["broker.cert_file", "broker.key_file"])
    problems = []
    for load in (broker_password, tls_context):
        problems += _problems(partial(load, present.broker))
        # Options that contradict each other do so whether or not their files are here.
        problems += (problem for problem in _problems(partial(load, config.broker)) if not problem.file)
    if problems:  # The daemon would stop at these, before it has read the point map.
        problems += _problems(partial(Intake, snapshot.grid, present.telemetry, present.broker.scada_prefix, 0.0))
    else:
        problems += _problems(lambda: asyncio.run(_build_daemon(present, snapshot.grid)))
    problems += _problems(partial(Guard, present.http))
    if config.service.state_dir and config.service.state_dir.is_file():
        problems.append(Problem("the state directory is a file", str(config.service.state_dir)))
    raise_if_any(dict.fromkeys(problems))
    notes = [Note("warning", f"{key} names {path}, which is not there") for key, path in absent.items()]
    return [*notes, *_later_faults(present, snapshot), *_point_map_notes(present)]


async def _build_daemon(config: Config, grid: Grid) -> None:
    configure_logging(config.service)
    daemon = Daemon(config, grid, Clock())
    await daemon.site.close()
    await daemon.directory.close(daemon.site.intake)


def _problems(load: Callable[[], object]) -> list[Problem]:
    try:
        load()
    except InputError as error:
        return list(error.problems)
    return []


def _absent_files(options: BaseModel, section: str = "") -> Iterator[tuple[str, Path]]:
    for key, value in options:
        if isinstance(value, BaseModel):
            yield from _absent_files(value, f"{section}{key}.")
        elif isinstance(value, Path) and key != "state_dir" and not value.exists():
            yield f"{section}{key}", value


def _without(options: Any, keys: list[str]) -> Any:
    """A copy in which the options with these dotted keys are unset."""
    for key in keys:
        name, _, rest = key.partition(".")
        options = options.model_copy(update={name: _without(getattr(options, name), [rest]) if rest else None})
    return options


def _later_faults(config: Config, snapshot: Snapshot) -> Iterator[Note]:
    """The inputs that the daemon starts with, and stumbles on or passes over only later."""
    grid, records = snapshot.grid, config.records
    loads: list[tuple[str, Callable[[], object]]] = []
    if len(grid.couplings) and len(grid.relays):
        loads.append(("no relay can be watched", partial(DistanceEngine, grid, config.faults, config.protection)))
    if config.dispatch.outages:
        loads.append(("dispatch.outages cannot be used", partial(named_outages, snapshot, config.dispatch.outages)))
    if has_failure_data(grid):
        loads.append(("no reliability can be predicted", partial(network_of, snapshot)))
    for relay in records.voltages | records.currents:
        loads.append(("channels under [records] are never used", partial(relay_row, grid, relay)))
    for consequence, load in loads:
        if problems := _problems(load):
            yield Note("warning", f"{consequence}: {some(list(map(str, problems)), _MAX_REASONS)}")
    if unknown := [kind for kind in config.alarms.priorities if kind not in KINDS]:
        yield Note("warning", f"these alarms.priorities name no kind of alarm: {some(unknown)}")
    if records.folder and not records.folder.is_dir():
        yield Note("warning", f"records.folder names {records.folder}, which is no folder")


def _point_map_notes(config: Config) -> Iterator[Note]:
    if config.telemetry.point_map is None:
        return
    rows = read_table(config.telemetry.point_map, FIELDS, config.telemetry.point_map_encoding)
    unscaled = (row for row in rows if row["quantity"] in UNITS and not row["unit"] and row["scale"] == 1)
    if points := [f"{row['element']}/{row['quantity']}" for row in unscaled]:
        yield Note("assumed", f"a blank unit in the point map is taken as MW, Mvar, kV or kA ({some(points)})")
    if rows.unknown:
        yield Note("ignored", f"these columns of the point map: {', '.join(rows.unknown)}")
