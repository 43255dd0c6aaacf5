"""zonewatch check: everything that is wrong with a grid or a site, and everything that was assumed or ignored."""

from dataclasses import asdict

from zonewatch.cli.common.arguments import GridArgument, JsonOption, ModelFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, say
from zonewatch.cli.common.rehearsal import rehearse
from zonewatch.faults.impedances import impedances_of
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.survey import counts, survey
from zonewatch.inputs.errors import InputError

app = new_app()

_HEADINGS = {"warning": ("Worth a look", "yellow"), "assumed": ("Assumed", "cyan"), "ignored": ("Ignored", "")}


@app.command()
@with_flags
def check(flags: ModelFlags, grid: GridArgument, as_json: JsonOption = False) -> None:
    """List every problem of a grid, its tables and its configuration, and what was assumed or ignored."""
    try:
        study = flags.study(grid)
        notes = rehearse(study.config, study.snapshot)
    except InputError as error:
        if as_json:
            print_json({"problems": [asdict(problem) for problem in error.problems]})
        raise
    notes += survey(study.snapshot)
    taken = impedances_of(study.grid, study.config.faults).assumptions
    notes += (Note("assumed", f"in fault studies, {assumption}") for assumption in taken)
    if as_json:
        heading = {"name": study.grid.name, "base_mva": study.grid.base_mva, "frequency_hz": study.grid.frequency_hz}
        print_json({**heading, **counts(study.grid), "warnings": list(map(str, notes)), "problems": []})
    else:
        _print(study.grid, notes)


def _print(grid: Grid, notes: list[Note]) -> None:
    listed = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in counts(grid).items() if count)
    say(f"{grid.name} can be used ({grid.base_mva:g} MVA base, {grid.frequency_hz:g} Hz): {listed}", "bold")
    for kind, (heading, style) in _HEADINGS.items():
        if texts := [note.text for note in notes if note.kind == kind]:
            say()
            say(heading, f"bold {style}")
            for text in texts:
                say(f"  - {text}")
