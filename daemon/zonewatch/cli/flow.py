"""zonewatch flow: the AC or DC power flow."""

from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_notes, print_rows, say
from zonewatch.cli.common.security_arguments import AllRowsOption, QLimitsOption, SlackOption
from zonewatch.grid.arrays import Floats
from zonewatch.inputs.errors import InputError, ReportedUnsolved
from zonewatch.inputs.jsontext import records
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.schedule import holding_voltage
from zonewatch.security.ac.solution import beyond_range
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.limits import branch_limits

app = new_app()

_BUSES = {
    "id": "Bus",
    "name": "Name",
    "vm_pu": "V pu:.4f",
    "v_kv": "V kV:.1f",
    "va_deg": "Angle deg",
    "limit": "Outside",
}
_BRANCHES = {
    "id": "Branch",
    "loading_pct": "Loading %:.1f",
    "p_from_mw": "From MW",
    "q_from_mvar": "From Mvar",
    "p_to_mw": "To MW",
    "q_to_mvar": "To Mvar",
    "i_from_ka": "From kA:.3f",
}
_GENERATORS = {"id": "Generator", "p_mw": "MW", "q_mvar": "Mvar", "at_limit": "At reactive limit"}


@app.command()
@with_flags
def flow(
    flags: StateFlags,
    grid: GridArgument,
    dc: Annotated[bool, typer.Option("--dc", help="The linear flow of active power, without losses.")] = False,
    q_limits: QLimitsOption = None,
    distributed_slack: SlackOption = None,
    every: AllRowsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Solve the power flow, each island by itself. Exits with 1 if an island has no solution."""
    if dc and distributed_slack:
        raise InputError("--distributed-slack needs the AC flow: in the DC flow the reference takes the mismatch")
    overrides = {"ac": {"q_limits": q_limits, "distributed_slack": distributed_slack}}
    study = flags.study(grid, overrides)
    document = _dc_document(study) if dc else _ac_document(study)
    if as_json:
        print_json(document)
    elif any(island["converged"] for island in document["islands"]) or document["converged"]:
        _print(study, document, every)
    if not document["converged"]:
        raise ReportedUnsolved("; ".join(island["failure"] for island in document["islands"] if island["failure"]))


def _ac_document(study: Study) -> dict[str, Any]:
    grid, topology, result = study.grid, study.snapshot.topology, solve_flow(study.snapshot, study.config.ac)
    live = np.where(topology.bus_live, 1.0, np.nan)
    i_from_ka, i_to_ka = result.end_ka.reshape(2, -1)
    at_limit = result.at_limit[topology.generator_bus] * holding_voltage(study.snapshot)
    return {
        "method": "ac",
        "converged": result.converged,
        "iterations": result.iterations,
        "losses_mw": result.losses_mw,
        "islands": _islands(study, result.failures),
        "buses": records(
            id=grid.buses.id,
            vm_pu=result.vm_pu * live,
            va_deg=result.va_deg * live,
            v_kv=result.measurements().buses[:, 2] * live,
        ),
        "branches": records(
            id=grid.branches.id,
            p_from_mw=result.from_mva.real,
            q_from_mvar=result.from_mva.imag,
            p_to_mw=result.to_mva.real,
            q_to_mvar=result.to_mva.imag,
            i_from_ka=i_from_ka,
            i_to_ka=i_to_ka,
            loading_pct=_loading_pct(study, np.maximum(np.abs(result.from_mva), np.abs(result.to_mva))),
        ),
        "generators": records(
            id=grid.generators.id,
            p_mw=result.generator_mva.real,
            q_mvar=result.generator_mva.imag,
            at_limit=np.array([None, "upper", "lower"])[at_limit],
        ),
        "notes": _notes(study, result.notes),
    }


def _dc_document(study: Study) -> dict[str, Any]:
    grid, result = study.grid, dc_flow(study.snapshot)
    p_mw, references = result.p_from_mw, study.snapshot.topology.reference_generator
    beyond = [note for unit in references for note in beyond_range(grid, unit, result.generation_mw[unit])]
    return {
        "method": "dc",
        "converged": True,
        "losses_mw": 0.0,
        "islands": _islands(study, {}),
        "buses": records(
            id=grid.buses.id, vm_pu=np.where(study.snapshot.topology.bus_live, 1.0, np.nan), va_deg=result.va_deg
        ),
        "branches": records(id=grid.branches.id, p_from_mw=p_mw, loading_pct=_loading_pct(study, np.abs(p_mw))),
        "generators": records(id=grid.generators.id, p_mw=result.generation_mw),
        "notes": _notes(study, (*result.notes, *beyond)),
    }


def _notes(study: Study, notes: tuple[str, ...]) -> list[str]:
    lost_mw = study.snapshot.lost_load_mw
    return [*notes, *[f"{lost_mw:.1f} MW of load has no supply"] * (lost_mw > 0)]


def _loading_pct(study: Study, mva: Floats) -> Floats:
    limit = branch_limits(study.grid, study.config.security).normal_mva
    return np.where(np.isfinite(limit), 100 * mva / limit, np.nan)


def _islands(study: Study, failures: dict[int, str]) -> list[dict[str, Any]]:
    grid, topology = study.grid, study.snapshot.topology
    units, numbers = topology.reference_generator, range(len(topology.reference_bus))
    return records(
        reference_bus=grid.buses.id[grid.generators.bus[units]],
        reference_generator=grid.generators.id[units],
        buses=np.bincount(topology.island[topology.bus_live]),
        converged=[number not in failures for number in numbers],
        failure=[failures.get(number) for number in numbers],
    )


def _print(study: Study, document: dict[str, Any], every: bool) -> None:
    buses, is_ac = study.grid.buses, document["method"] == "ac"
    vm = np.array([bus["vm_pu"] for bus in document["buses"]])
    say(_summary(study, document, vm), "bold")
    margin = np.nan_to_num(np.minimum(vm - buses.v_min_pu, buses.v_max_pu - vm), nan=np.inf)
    outside = np.where(margin > -1e-6, "", np.where(vm < buses.v_min_pu, "too low", "too high"))
    rows = [
        bus | {"name": name, "limit": word}
        for bus, name, word in zip(document["buses"], buses.name, outside, strict=True)
    ]
    if is_ac:
        rows = [rows[row] for row in np.argsort(margin, kind="stable")]
    branches = sorted(
        document["branches"],
        key=lambda row: (-np.nan_to_num(row["loading_pct"]), -abs(np.nan_to_num(row["p_from_mw"]))),
    )
    running = [row for row, on in zip(document["generators"], study.snapshot.topology.generator_on, strict=True) if on]
    for title, headings, table in (
        ("Buses, nearest a voltage limit first" if is_ac else "Buses", _BUSES, rows),
        ("Branches, most loaded first", _BRANCHES, branches),
        ("Generators in service", _GENERATORS, running),
    ):
        filled = {key: text for key, text in headings.items() if any(_is_given(row.get(key)) for row in table)}
        print_rows(title, filled, table, every)
    if document["notes"]:
        say()
    print_notes(document["notes"])


def _is_given(value: Any) -> bool:
    return bool(np.isfinite(value)) if isinstance(value, float) else bool(value)


def _summary(study: Study, document: dict[str, Any], vm: Floats) -> str:
    islands, name = document["islands"], study.grid.name
    if not islands:
        return f"{name}: no generator is in service, so the whole grid is dead."
    references = ", ".join(island["reference_generator"] for island in islands[:5]) + (", ..." * (len(islands) > 5))
    where = f"{len(islands)} islands, references {references}" if len(islands) > 1 else f"reference {references}"
    if document["method"] == "dc":
        return f"{name}: DC flow, {where}."
    if not document["converged"]:
        return f"{name}: AC flow, {where}. NOT SOLVED: {sum(not island['converged'] for island in islands)} of them."
    voltages = f"voltages {np.nanmin(vm):.3f} to {np.nanmax(vm):.3f} pu"
    return f"{name}: AC flow solved, {where}. Losses {document['losses_mw']:.2f} MW, {voltages}."
