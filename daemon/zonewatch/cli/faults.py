"""zonewatch faults: short-circuit currents at every bus."""

from typing import Annotated, Any, Literal

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.faults.currents import bus_faults
from zonewatch.faults.iec60909.currents import short_circuits
from zonewatch.inputs.errors import InputError

app = new_app()

COLUMNS = {
    "i3ph_ka": "3-phase kA:.3f",
    "i1ph_ka": "earth kA:.3f",
    "i2ph_ka": "2-phase kA:.3f",
    "ip_ka": "peak kA:.3f",
    "sk_mva": "Sk MVA:.0f",
}


Standard = Literal["classical", "iec60909"]


@app.command()
@with_flags
def faults(
    flags: StateFlags,
    grid: GridArgument,
    standard: Annotated[
        Standard, typer.Option("--standard", help="1.0 pu before the fault, as for the relays, or IEC 60909.")
    ] = "classical",
    minimum: Annotated[
        bool, typer.Option("--minimum", help="With iec60909: the least currents, not the greatest.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Three-phase and earth-fault currents for a bolted fault at each bus."""
    if minimum and standard != "iec60909":
        raise InputError("--minimum needs --standard iec60909")
    study = flags.study(grid)
    if standard == "iec60909":
        method = f"IEC 60909, {'minimum' if minimum else 'maximum'} currents"
        result: Any = short_circuits(study.snapshot, study.config.faults, minimum)
    else:
        method, result = "1.0 pu before the fault", bus_faults(study.snapshot, study.config.faults)
    records = result.records()
    if as_json:
        buses = [record for record, kind in zip(records, study.grid.buses.kind, strict=True) if kind != "star"]
        print_json({"standard": standard, "buses": buses, "assumptions": result.assumptions})
        return
    _print_buses(study, records, method)
    for assumption in result.assumptions:
        say(f"Assumed: {assumption}", "yellow")


def _print_buses(study: Study, records: list[dict[str, Any]], method: str) -> None:
    """A node between switches is shown only where it stands for its electrical bus."""
    buses = study.grid.buses
    stands_alone = study.snapshot.topology.bus_of == np.arange(len(buses))
    rows = np.flatnonzero((buses.kind == "bus") | ((buses.kind == "node") & stands_alone)).tolist()
    rows.sort(key=lambda row: -np.nan_to_num(records[row]["i3ph_ka"]))
    shown = {key: heading for key, heading in COLUMNS.items() if key in records[0]}
    say(f"Bolted faults at {len(rows)} buses of {study.grid.name} ({method}), strongest first.", "bold")
    print_table(
        ["bus", "name", "kV:g", *shown.values(), "status"],
        (
            [buses.id[row], buses.name[row], buses.base_kv[row], *map(records[row].get, shown), records[row]["status"]]
            for row in rows
        ),
    )
