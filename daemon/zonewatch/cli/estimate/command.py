"""zonewatch estimate: the state that fits a set of measurements, and what does not fit."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_notes, print_rows, say
from zonewatch.cli.common.security_arguments import AllRowsOption
from zonewatch.cli.estimate.scan_file import read_scan
from zonewatch.grid.measurements import BUS_QUANTITIES, Points
from zonewatch.inputs.errors import ReportedUnsolved
from zonewatch.inputs.jsontext import records
from zonewatch.inputs.listing import some
from zonewatch.security.estimation import estimator
from zonewatch.security.estimation.result import StateEstimate

app = new_app()

_BUSES = {
    "id": "Bus",
    "name": "Name",
    "vm_pu": "V pu:.4f",
    "v_kv": "V kV:.1f",
    "va_deg": "Angle deg",
    "p_mw": "Net MW:.1f",
    "q_mvar": "Net Mvar:.1f",
    "unobservable": "Unobservable",
}
_MAX_LISTED = 10


@app.command()
@with_flags
def estimate(
    flags: StateFlags,
    grid: GridArgument,
    measurements: Annotated[
        Path,
        typer.Argument(metavar="MEASUREMENTS", help="A table of point, value and state, or a scan message as .json."),
    ],
    every: AllRowsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Estimate the state from measurements, and name bad meters and wrong breaker states. Exits with 1 without one."""
    # --open and --close overrule the scan, so they are applied after it.
    study = replace(flags, opened=None, closed=None).study(grid)
    scan = read_scan(measurements, study.grid, study.config.grid.encoding)
    snapshot = study.snapshot.switched(scan.breakers("open"), scan.breakers("closed"))
    snapshot = snapshot.switched(flags.opened or (), flags.closed or ())
    result = estimator.estimate(snapshot, scan.measurements(study.grid), study.config.estimation, ac=study.config.ac)
    document = _document(result) | {"notes": scan.notes}
    if as_json:
        print_json(document)
    else:
        _print(result, document, every)
    if not result.solved:
        raise ReportedUnsolved(result.text)


def _document(result: StateEstimate) -> dict[str, Any]:
    snapshot, grid = result.corrected, result.snapshot.grid
    topology, names = snapshot.topology, Points(grid).names
    known = np.where(topology.bus_live & result.solved, 1.0, np.nan)
    vm_pu = np.abs(result.voltage) * known
    return {
        "status": result.status,
        "text": result.text,
        "measurements_used": result.used,
        "noise_ratio": result.noise_ratio,
        "buses": records(
            id=grid.buses.id,
            vm_pu=vm_pu,
            va_deg=np.degrees(np.angle(result.voltage)) * known,
            v_kv=vm_pu * grid.buses.known_kv,
            p_mw=snapshot.p_mw.net(topology) * known,
            q_mvar=snapshot.q_mvar.net(topology) * known,
            unobservable=[np.array(BUS_QUANTITIES)[assumed].tolist() for assumed in result.assumed],
        ),
        "bad_data": [
            {"point": bad.name, **{key: value for key, value in asdict(bad).items() if key not in ("point", "name")}}
            for bad in result.bad_data
        ],
        "suspect_breakers": [
            asdict(suspect) | {"breakers": grid.breakers.id[list(suspect.breakers)]}
            for suspect in result.suspect_breakers
        ],
        "critical": [names[point] for point in result.critical],
    }


def _print(result: StateEstimate, document: dict[str, Any], every: bool) -> None:
    buses = result.snapshot.grid.buses
    if result.solved:
        say(f"{result.snapshot.grid.name}: {result.text}", "bold")
    for title, findings in (("Suspect breakers", result.suspect_breakers), ("Rejected", result.bad_data)):
        if findings:
            say()
            say(title, "bold")
        for finding in findings:
            say(finding.text, "yellow")
    if result.solved:
        vm = np.array([bus["vm_pu"] for bus in document["buses"]])
        margin = np.nan_to_num(np.minimum(vm - buses.v_min_pu, buses.v_max_pu - vm), nan=np.inf)
        rows = [
            bus | {"name": name, "unobservable": " ".join(each[0].upper() for each in bus["unobservable"])}
            for bus, name in zip(document["buses"], buses.name, strict=True)
        ]
        headings = {key: text for key, text in _BUSES.items() if any(row[key] != "" for row in rows)}
        print_rows("Buses, nearest a voltage limit first", headings, [rows[row] for row in margin.argsort()], every)
    notes = list(document["notes"])
    if result.suspect_breakers:
        notes.append("the voltages are those with the suspect breakers reversed")
    if critical := document["critical"]:
        listed = some(critical, len(critical) if every else _MAX_LISTED)
        notes.append(f"no other meter checks these, so an error in them would pass unseen: {listed}")
    if notes:
        say()
    print_notes(notes)
