"""zonewatch relays export: one group of one relay as RIO, for a test set."""

from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, ModelFlags, with_flags
from zonewatch.cli.common.groups_arguments import require_absent
from zonewatch.cli.common.output import print_json, print_notes, say
from zonewatch.cli.relays.importing import stored_groups
from zonewatch.grid.readers.matpower import FREQUENCY_ASSUMED
from zonewatch.grid.relays import MAX_GROUPS, NORMAL_GROUP, RATIO_COLUMNS
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import listed
from zonewatch.protection.setting_files.held import held_group
from zonewatch.protection.setting_files.rio_writing import not_held_by_rio, rio_text


@with_flags
def export(
    grid: GridArgument,
    flags: ModelFlags,
    relay: Annotated[str, typer.Option("--relay", metavar="ID", help="The relay.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The RIO file to write.")],
    group: Annotated[
        int, typer.Option("--group", min=1, max=MAX_GROUPS, metavar="N", help="Its group.")
    ] = NORMAL_GROUP,
    force: Annotated[bool, typer.Option("--force", help="Replace that file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a relay's stored group as RIO, for a test set."""
    if not force:
        require_absent(out.parent, out.name)
    study = flags.study(grid)
    held = held_group(stored_groups(study), study.grid.relays.row_of(relay), group)
    if held is None:
        remedy = "Give its groups with --tables; zonewatch groups design proposes some."
        raise InputError(Problem(f"the tables hold no group {group} of relay {relay}", remedy=remedy))
    if held.ct is None or held.vt is None:
        remedy = f"Give {listed(RATIO_COLUMNS)} in relays.csv."
        raise InputError(Problem(f"a test set needs secondary ohms, and relay {relay} has no ratios", remedy=remedy))
    notes = list(not_held_by_rio(held))
    if FREQUENCY_ASSUMED in study.grid.notes:
        notes.append(f"the model states no frequency, so FNOM is {held.frequency_hz:g} Hz")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(rio_text(f"{relay} group {group}", held, held.ct, held.vt).encode("ascii"))
    if as_json:
        zones = sorted({zone.zone for zone in held.zones})
        print_json({"relay": relay, "group": group, "file": str(out), "zones": zones, "notes": notes})
        return
    say(f"Wrote group {group} of {relay} to {out}, in secondary ohms.")
    print_notes(notes)
