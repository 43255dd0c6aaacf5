"""zonewatch record: find the fault in a COMTRADE record."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from zonewatch.cli.common.arguments import JsonOption, ModelFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.config.loading import load_config
from zonewatch.config.sections import Config
from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.records.channels import ChannelChoice, Numbers, Picked, pick_signals
from zonewatch.faults.records.files import read_record
from zonewatch.faults.records.lines import ZERO_OVER_POSITIVE_CAPACITANCE, far_relay, line_data, relay_row
from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.plots import plot_signals
from zonewatch.faults.records.record import FaultRecord
from zonewatch.faults.records.report import FaultReport, find_fault
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.protection.numerical.review import relay_signals, review_record

app = new_app()

_Ends = tuple[FaultRecord, FaultRecord | None, ChannelChoice, ChannelChoice]
"""The near and the far record, and the channels that were chosen in each."""
_MAX_OHM_KM = 3.0


def _channels(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="A,B,C", help=f"Channel numbers of {what}, as in the CFG.")


@app.command()
@with_flags
def record(
    flags: ModelFlags,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CFG beside its DAT, a CFF, or a zip of either.")],
    voltages: Annotated[str | None, _channels("--voltages", "the phase voltages")] = None,
    currents: Annotated[str | None, _channels("--currents", "the phase currents")] = None,
    length_km: Annotated[float | None, typer.Option(metavar="L", help="The line's length.")] = None,
    z1: Annotated[str | None, typer.Option("--z1", metavar="R,X", help="Positive sequence, ohm/km.")] = None,
    z0: Annotated[str | None, typer.Option("--z0", metavar="R,X", help="Zero sequence, ohm/km.")] = None,
    c1: Annotated[float | None, typer.Option("--c1", metavar="C", help="Capacitance, nF/km: for long lines.")] = None,
    relay: Annotated[str | None, typer.Option(metavar="ID", help="The grid's relay that made the record.")] = None,
    grid: Annotated[Path | None, typer.Option("--grid", metavar="GRID", help="That relay's grid or site.")] = None,
    group: Annotated[int | None, typer.Option(min=1, metavar="N", help="The group that it was on.")] = None,
    far: Annotated[Path | None, typer.Option(metavar="FILE", help="The far end's record of the same fault.")] = None,
    far_voltages: Annotated[str | None, _channels("--far-voltages", "its voltages")] = None,
    far_currents: Annotated[str | None, _channels("--far-currents", "its currents")] = None,
    list_channels: Annotated[bool, typer.Option("--list", help="Only list the record's channels.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the waveforms: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the fault in a COMTRADE record: its time, type and distance, and whether the relay should have tripped."""
    if relay is None and (grid or group or flags.tables):
        raise InputError("--grid, --tables and --group need --relay: the relay that made the record")
    config = load_config(flags.config, grid, {"grid": {"encoding": flags.encoding}})
    near = read_record(file, config.records, config.grid.encoding)
    if list_channels:
        _list(near, as_json)
        return
    remote = read_record(far, config.records, config.grid.encoding) if far else None
    here = ChannelChoice(_numbers("--voltages", voltages), _numbers("--currents", currents))
    there = ChannelChoice(_numbers("--far-voltages", far_voltages), _numbers("--far-currents", far_currents))
    ends = near, remote, here, there
    given = _given_line(length_km, z1, z0, c1, near.frequency_hz or 50.0)
    if relay is None:
        document, finding, picked = _by_flags(ends, given, config)
    else:
        if config.grid.path is None:
            raise InputError("--relay needs --grid, or a --config that names the grid")
        study = flags.study(grid or config.grid.path)
        document, finding, picked = _by_relay(ends, given, config, study.snapshot, relay, group)
    document |= {"voltages": picked.voltages, "currents": picked.currents}
    if plot is not None:
        zero_s = finding.event.inception_s if finding.event else 0.0
        shown = picked.signals.between(zero_s - 0.06, zero_s + 0.24) if finding.event else picked.signals
        plot_signals(plot, document["text"], {f"{near.station} {near.device}": shown}, zero_s)
    if as_json:
        print_json(document)
    else:
        _show(document)


def _by_flags(ends: _Ends, given: dict[str, Any], config: Config) -> tuple[dict[str, Any], FaultReport, Picked]:
    near, remote, here, there = ends
    if given and not {"z1_ohm", "length_km"} <= given.keys():
        raise InputError("a distance needs both --length-km and --z1, or else --relay")
    line = _merged(LineData(0j), given) if given else None
    picked = pick_signals(near, replace(here, may_guess=line is None))
    finding = find_fault(picked.signals, line, config.records, pick_signals(remote, there).signals if remote else None)
    finding = replace(finding, assumed=(*picked.notes, *finding.assumed))
    return finding.record(), finding, picked


def _by_relay(
    ends: _Ends, given: dict[str, Any], config: Config, snapshot: Snapshot, relay: str, group: int | None
) -> tuple[dict[str, Any], FaultReport, Picked]:
    near, remote, here, there = ends
    grid, options = snapshot.grid, config.records
    choices = {relay: here, far_relay(grid, relay) or "": there}
    voltages = options.voltages | {name: one.voltages for name, one in choices.items() if one.voltages}
    currents = options.currents | {name: one.currents for name, one in choices.items() if one.currents}
    options = options.model_copy(update={"voltages": voltages, "currents": currents})
    branch = int(grid.relay_branch[relay_row(grid, relay)])
    if given and not grid.lines.is_plain[branch]:
        raise InputError(f"the line of {relay} has sections or taps, which one length and impedance cannot replace")
    own = line_data(grid, impedances_of(grid, config.faults), branch)
    line = _merged(own, given) if given else None
    review = review_record(
        near,
        snapshot,
        relay,
        options,
        config.faults,
        config.protection,
        remote=remote,
        active_group=group,
        line=line,
        memory_s=config.coordination.memory_s,
    )
    return review.record(), review.finding, relay_signals(near, grid, relay, options)


def _numbers(flag: str, text: str | None) -> Numbers | None:
    if text is None:
        return None
    words = [word.strip() for word in text.split(",")]
    if len(words) != 3 or not all(word.isdecimal() and len(word) < 10 for word in words):
        raise InputError(f"{flag} takes three channel numbers, for phases A, B and C, as in 5,6,7; not {text!r}")
    return tuple(map(int, words))


def _given_line(
    length_km: float | None, z1: str | None, z0: str | None, c1: float | None, frequency_hz: float
) -> dict[str, Any]:
    """The fields of LineData that the flags give, per km."""
    for flag, value in (("--length-km", length_km), ("--c1", c1)):
        if value is not None and not 0 < value < 1e5:
            raise InputError(f"{flag} must be above 0 and below 100000, not {value:g}")
    b1_s = c1 and 2 * math.pi * frequency_hz * c1 * 1e-9
    given = {
        "length_km": length_km,
        "z1_ohm": _impedance("--z1", z1),
        "z0_ohm": _impedance("--z0", z0),
        "b1_s": b1_s,
        "b0_s": b1_s and ZERO_OVER_POSITIVE_CAPACITANCE * b1_s,
    }
    return {name: value for name, value in given.items() if value is not None}


def _impedance(flag: str, text: str | None) -> complex | None:
    if text is None:
        return None
    try:
        r, x = map(float, text.split(","))
    except ValueError:
        r = x = math.nan
    if not (0 <= r < 1e3 and 0 < x < 1e3):
        raise InputError(f"{flag} takes R,X in ohm/km with X above 0, as in 0.04,0.31; not {text!r}")
    return complex(r, x)


def _merged(line: LineData, given: dict[str, Any]) -> LineData:
    length_km = given.get("length_km", line.length_km)
    if length_km is None:
        raise InputError("values per km need --length-km, since the grid does not give this line's length")
    if length_km != 1 and (x := given.get("z1_ohm", 0j).imag) > _MAX_OHM_KM:
        raise InputError(f"--z1 is per km, and no line has {x:g} ohm/km. Divide the whole line's ohms by its length.")
    totals = {name: value * length_km for name, value in given.items()} | {"length_km": length_km}
    return replace(line, z0_doubtful=line.z0_doubtful and "z0_ohm" not in given, **totals)


def _list(record: FaultRecord, as_json: bool) -> None:
    keys = ("number", "name", "phase", "circuit", "unit")
    rows = [[getattr(channel, key) for key in keys] for channel in record.channels]
    if as_json:
        start = record.start.isoformat() if record.start else None
        about = {"station": record.station, "device": record.device, "start": start, "samples": len(record.time_s)}
        print_json(about | {"channels": [dict(zip(keys, row, strict=True)) for row in rows]})
        return
    when = f", from {record.start}" if record.start else ""
    title = f"{record.station} {record.device}: {len(record.time_s)} samples in {record.time_s[-1]:.3f} s{when}"
    print_table([key.title() for key in keys], rows, title)
    for note in record.notes:
        say(note, "dim")


def _show(found: dict[str, Any]) -> None:
    say(found["text"], "bold")
    if found["fault_type"]:
        when = f"{found['inception_s']:.4f} s into the record"
        say(f"Inception  {found['inception']}, {when}" if found["inception"] else f"Inception  {when}")
        lasted = f"for {1e3 * found['duration_s']:.0f} ms" if found["duration_s"] else "until the record ends"
        say(f"Current    {found['current_ka']:.2f} kA, {lasted}")
    channels = (f"{kind} {','.join(map(str, found[kind] or ['not found']))}" for kind in ("voltages", "currents"))
    say(f"Channels   {'; '.join(channels)}")
    if found["status"] == "located":
        say()
        rows = [(e["method"].replace("_", " "), 100 * e["fraction"], e["distance_km"]) for e in found["estimates"]]
        print_table(["Method", "% of line:.1f", "km:.2f"], rows)
    for note in found["assumed"]:
        say(note, "dim")
