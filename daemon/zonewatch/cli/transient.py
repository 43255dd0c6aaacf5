"""zonewatch transient: waveforms on a line, from a small file or for a relay of a grid."""

import json
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from zonewatch.cli.common.arguments import JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.config.loading import Overrides
from zonewatch.config.toml_file import read_toml
from zonewatch.config.values import Key, OptionNormaliser
from zonewatch.faults.records.lines import relay_row
from zonewatch.faults.records.plots import plot_signals
from zonewatch.faults.records.writing import write_record
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch_sim.transients.circuit_file import CircuitFile, Experiment
from zonewatch_sim.transients.experiment import Outcome, run_experiment, run_on_line
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.whole_line import WholeLine

app = new_app()

Model = TypeVar("Model", bound=Experiment)


@app.command()
@with_flags
def transient(
    flags: StateFlags,
    source: Annotated[Path, typer.Argument(metavar="FILE|GRID", help="A TOML file of one line; or a grid, and RELAY.")],
    relay: Annotated[
        str | None, typer.Argument(metavar="[RELAY]", help="The relay whose line it is: LINE@BUS.")
    ] = None,
    fault: Annotated[str | None, typer.Option(metavar="TYPE", help="AG, BC, BCG, ABC and so on.")] = None,
    position: Annotated[float | None, typer.Option(metavar="M", help="From 0 to 1, which is the far busbar.")] = None,
    section: Annotated[str | None, typer.Option(metavar="ID", help="Count the position along this section.")] = None,
    resistance_ohm: Annotated[float | None, typer.Option(metavar="R", help="To earth, or between phases.")] = None,
    angle_deg: Annotated[float | None, typer.Option(metavar="A", help="Of phase A's voltage; 90 is its peak.")] = None,
    load_mw: Annotated[float, typer.Option(metavar="P", help="Load into a grid's line at the relay.")] = 0.0,
    step_us: Annotated[float | None, typer.Option(metavar="H", help="At most the travel time; 10 by default.")] = None,
    duration_ms: Annotated[float | None, typer.Option(metavar="T", help="After the fault; 100 by default.")] = None,
    sample_hz: Annotated[float | None, typer.Option(metavar="F", help="Of the output; every step by default.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw both ends: .png, .svg or .pdf.")] = None,
    comtrade: Annotated[Path | None, typer.Option(metavar="FILE", help="The near end's record: .cfg or .cff.")] = None,
    far_comtrade: Annotated[Path | None, typer.Option(metavar="FILE", help="The far end's record.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate the waveforms at both ends of a line by travelling waves, for a fault or for switching on."""
    overrides: Overrides = {
        "fault": {"type": fault, "position": position, "resistance_ohm": resistance_ohm, "angle_deg": angle_deg},
        "run": {"step_us": step_us, "duration_ms": duration_ms, "sample_hz": sample_hz},
    }
    if relay is None:
        if source.suffix.lower() != ".toml" or flags != StateFlags(encoding=flags.encoding) or load_mw or section:
            raise InputError("give a line's TOML file alone, or a grid and a relay; the grid's flags need the relay")
        described = _validated(CircuitFile, *read_toml(source, flags.encoding), overrides, source)
        outcome = run_experiment(described.circuit(), described, ("sending", "receiving"))
    else:
        asked = _validated(Experiment, {"fault": {}}, {}, overrides, source)
        study = flags.study(source)
        line = WholeLine(study.snapshot, int(study.grid.relay_breaker[relay_row(study.grid, relay)]))
        around = Surroundings(study.snapshot, line.sections, study.config.faults, study.config.records)
        names = relay, *study.grid.breakers.id[line.ends[1:]]
        outcome = run_on_line(line, around, load_mw, asked, names, section)
    for path, name, signals in zip((comtrade, far_comtrade), outcome.names, outcome.ends, strict=False):
        if path is not None:
            write_record(path, signals, "zonewatch simulation", name)
    if plot is not None:
        cycle_s = outcome.ends[0].cycle_s
        shown = (signals.between(-cycle_s, outcome.timing.after_s) for signals in outcome.ends)
        plot_signals(plot, outcome.title, dict(zip(outcome.names, shown, strict=True)))
    if as_json:
        print_json(outcome.record())
    else:
        _show(outcome)


def _validated(
    model: type[Model], written: dict[str, Any], lines: dict[Key, int], overrides: Overrides, file: Path
) -> Model:
    """The file's values with the flags over them. Each problem names its line, or its flag."""
    given = {(name, key): value for name, keys in overrides.items() for key, value in keys.items() if value is not None}

    def problem(key: Key, rule: str, remedy: str = "") -> Problem:
        if key in given:
            return Problem(rule, place="--fault" if key[1] == "type" else f"--{key[1]}".replace("_", "-"))
        line = lines.get(key) or lines.get(key[:1])
        place = ", ".join(filter(None, [f"line {line}" if line else "", ".".join(map(str, key))]))
        return Problem(rule, str(file), place, remedy)

    normaliser = OptionNormaliser(file.parent)
    values = normaliser.tidy(written, model)
    problems = [problem(key, "it is given twice") for key in normaliser.repeated]
    problems += (
        problem(key, "there is no such key", did_you_mean(str(key[-1]), known.model_fields))
        for key, known in normaliser.unknown
    )
    for (name, key), value in given.items():
        if isinstance(values.setdefault(name, {}), dict):
            values[name][key] = value
    try:
        valid = model.model_validate_json(json.dumps(values, default=str))
    except ValidationError as error:
        for entry in error.errors():
            rule = entry["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            problems.append(problem(entry["loc"], "it is missing" if entry["type"] == "missing" else rule))
    raise_if_any(problems)
    return valid


def _show(outcome: Outcome) -> None:
    document = outcome.record()
    timing = outcome.timing
    say(f"{outcome.title}: {1e3 * timing.after_s:g} ms in steps of {1e6 * timing.step_s:.3g} us", "bold")
    say()
    keys = ("peak_kv", "final_kv", "peak_ka", "final_ka")
    rows = [
        (end["end"], phase, *values)
        for end in document["ends"]
        for phase, *values in zip("ABC", *(end[key] for key in keys), strict=False)
    ]
    print_table(["End", "Phase", "Peak kV:.1f", "Final kV:.2f", "Peak kA:.3f", "Final kA:.4f"], rows)
    say("Final values are amplitudes of the fundamental in the last cycles, not RMS.", "dim")
    say()
    rows = [(m["mode"], m["surge_ohm"], 1e3 * m["travel_s"], m["damping"], m["cells"]) for m in document["modes"]]
    print_table(["Mode", "Surge ohm:.2f", "Travel ms:.5f", "Damping:.5f", "Cells"], rows)
    for note in outcome.assumed:
        say(note, "dim")
