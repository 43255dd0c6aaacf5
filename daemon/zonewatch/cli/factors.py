"""zonewatch factors: entries of the bus impedance matrix, PTDFs and LODFs."""

import cmath
from typing import Annotated, Any, Literal

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_notes, print_rows, say
from zonewatch.cli.common.security_arguments import AllRowsOption, rows_named
from zonewatch.grid.arrays import Ints, Texts
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.jsontext import records
from zonewatch.security.ac.zbus import LoadFlowZbus
from zonewatch.security.dc.network import DcNetwork

app = new_app()

_MAX_VALUES = 1_000_000
_FACTORS = {"dc": "DC:.5f", "real": "Complex, real:.6f", "imag": "imaginary:.6f"}


Earth = Literal["shunts", "reference"]


@app.command()
@with_flags
def factors(
    flags: StateFlags,
    grid: GridArgument,
    bus: Annotated[
        list[str] | None,
        typer.Option("--bus", metavar="ID", help="Give Zbus among these buses, and their PTDFs. Repeats."),
    ] = None,
    outage: Annotated[
        list[str] | None, typer.Option("--outage", metavar="ID", help="Give this branch's LODFs. Repeats.")
    ] = None,
    branch: Annotated[
        list[str] | None, typer.Option("--branch", metavar="ID", help="Give factors for this branch only. Repeats.")
    ] = None,
    earth: Annotated[
        Earth, typer.Option(help="Where the currents of Zbus return: through shunts and charging, or at the reference.")
    ] = "shunts",
    every: AllRowsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Print Zbus entries, PTDFs (shift factors) and LODFs (outage factors), DC and complex. By default, all."""
    study = flags.study(grid)
    topology, model = study.snapshot.topology, study.grid
    buses = rows_named(dict.fromkeys(bus or ()), model.buses.index, "bus", "--bus")
    outaged = rows_named(dict.fromkeys(outage or ()), model.branches.index, "branch", "--outage")
    watched = rows_named(dict.fromkeys(branch or ()), model.branches.index, "branch", "--branch")
    watched = watched if branch else np.flatnonzero(topology.branch_on)
    among = buses
    if not bus and not outage:
        buses, outaged = np.flatnonzero(topology.bus_live), np.flatnonzero(topology.branch_on)
        among = among if branch else buses
    if (count := len(among) ** 2 + len(watched) * (len(buses) + len(outaged))) > _MAX_VALUES:
        raise InputError(Problem(f"that would be {count:,} values", remedy="Choose with --bus, --outage or --branch."))
    zbus = LoadFlowZbus(topology, with_shunts=earth == "shunts")
    document = _document(topology, zbus, among, buses, outaged, watched)
    if as_json:
        print_json(document)
    else:
        _print(model.name, document, every)


def _document(
    topology: Topology, zbus: LoadFlowZbus, among: Ints, buses: Ints, outaged: Ints, watched: Ints
) -> dict[str, Any]:
    grid, network = topology.grid, DcNetwork(topology)
    bus_ids, branch_ids = grid.buses.id, grid.branches.id
    # A closed tie carries current, but none that the bus voltages can tell.
    known = np.where(grid.branches.is_tie & topology.branch_closed, np.nan, 1.0)[watched, None]
    live = np.where(topology.bus_live, 1.0, np.nan)

    def by_blocks(factors_of: Any, items: Ints) -> Any:
        blocks = np.array_split(items, len(items) // 256 + 1)
        return np.hstack([factors_of(block)[watched] for block in blocks]) * known

    def ptdf(block: Ints) -> Any:
        return network.across(network.transfer_angles(topology.bus_of[block], np.full(len(block), -1))).T

    z_pu = zbus.columns(among)[among] * live[among] * live[among, None]
    shifts = {"dc": by_blocks(ptdf, buses), "complex": by_blocks(zbus.injection_factors, buses)}
    outages = {"dc": by_blocks(network.lodf, outaged), "complex": by_blocks(zbus.outage_factors, outaged)}
    shifts = {kind: values * live[buses] for kind, values in shifts.items()}
    earth = np.where(zbus.earthed, "shunts", "reference")
    return {
        "islands": records(reference_bus=bus_ids[topology.reference_bus], earth=earth),
        "zbus": _entries("row", bus_ids[among], "column", bus_ids[among], z_pu=z_pu),
        "shift_factors": _entries("branch", branch_ids[watched], "bus", bus_ids[buses], **shifts),
        "outage_factors": _entries("branch", branch_ids[watched], "outage", branch_ids[outaged], **outages),
    }


def _entries(row: str, rows: Texts, column: str, columns: Texts, **matrices: Any) -> list[dict[str, Any]]:
    names = {row: np.repeat(rows, len(columns)), column: np.tile(columns, len(rows))}
    return records(**names, **{name: matrix.ravel() for name, matrix in matrices.items()})


def _print(name: str, document: dict[str, Any], every: bool) -> None:
    def split(rows: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
        parts = ((row[key].real, row[key].imag) if cmath.isfinite(row[key]) else (None, None) for row in rows)
        return [row | {"real": real, "imag": imag} for row, (real, imag) in zip(rows, parts, strict=True)]

    def largest_first(key: str) -> list[dict[str, Any]]:
        return sorted(split(document[key], "complex"), key=lambda row: -round(abs(np.nan_to_num(row["dc"])), 9))

    say(f"{name}: Zbus and distribution factors, per unit.", "bold")
    headings = {"row": "Row", "column": "Column", "real": "R pu:.6f", "imag": "X pu:.6f"}
    print_rows("Zbus", headings, split(document["zbus"], "z_pu"), every)
    title = "Shift factors: the flow for each unit fed in at the bus, largest first"
    print_rows(title, {"branch": "Branch", "bus": "Bus"} | _FACTORS, largest_first("shift_factors"), every)
    title = "Outage factors: the share of the lost flow that the branch takes, largest first"
    print_rows(title, {"branch": "Branch", "outage": "Outage"} | _FACTORS, largest_first("outage_factors"), every)
    say()
    ways = {"shunts": "through shunts and line charging", "reference": "there too"}
    print_notes(
        f"DC injections return at bus {island['reference_bus']}, and complex ones {ways[island['earth']]}"
        for island in document["islands"]
    )
    if any(np.isnan(row["dc"]) for row in document["outage_factors"]):
        print_notes(["a branch that splits the grid, is open or has no impedance has no outage factors"])
