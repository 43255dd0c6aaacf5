"""zonewatch coordination: which relays trip for each fault, and when, as one breaker after another opens."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Annotated, Any

import typer

from zonewatch.cli.common.arguments import (
    CloseOption,
    ConfigOption,
    EncodingOption,
    GridArgument,
    JsonOption,
    OpenOption,
    Study,
    TablesOption,
    new_app,
    open_study,
)
from zonewatch.cli.common.groups_arguments import ActiveOption
from zonewatch.cli.common.output import print_json
from zonewatch.cli.common.plot_file import check_plot_file
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.cli.coordination import flags, wording
from zonewatch.cli.coordination.blocks import Block, Paragraph
from zonewatch.cli.coordination.document import conditions, fault_records, results
from zonewatch.cli.coordination.plot import time_distance_figure
from zonewatch.cli.coordination.report import report_html
from zonewatch.inputs.errors import InputError, Problem, UnsolvedError
from zonewatch.protection.coordination.assumptions import assumptions
from zonewatch.protection.coordination.circuit import Prefault
from zonewatch.protection.coordination.faults import ABC, BOLTED, FaultPlan
from zonewatch.protection.coordination.path import BranchPath, time_distance
from zonewatch.protection.coordination.prefault import prefault_of
from zonewatch.protection.coordination.records import described
from zonewatch.protection.coordination.stepping import Recording
from zonewatch.protection.coordination.study import CoordinationStudy
from zonewatch.protection.coordination.trace import trace
from zonewatch.security.ac.flow import solve_flow

app = new_app()

FaultTypesOption = Annotated[
    list[str] | None, typer.Option("--fault", metavar="TYPE", help="Repeats; by default AG, BC, BCG and ABC.")
]

_ONE_FAULT = FaultPlan((0.5,), (ABC,), (BOLTED,))
"""What --trace and --path take where no flag says otherwise."""


@app.command()
def coordination(
    grid: GridArgument,
    opened: OpenOption = None,
    closed: CloseOption = None,
    active: ActiveOption = None,
    lines: Annotated[list[str] | None, typer.Option("--line", metavar="ID", help="Fault this line. Repeats.")] = None,
    buses: Annotated[list[str] | None, typer.Option("--bus", metavar="ID", help="Fault this busbar. Repeats.")] = None,
    shares: Annotated[
        list[float] | None,
        typer.Option("--at", metavar="SHARE", help="Where on a line: 0 is its from bus, 1 its to bus. Repeats."),
    ] = None,
    fault_types: FaultTypesOption = None,
    ohms: Annotated[
        list[float] | None,
        typer.Option("--resistance-ohm", metavar="R", help="Repeats; by default bolted, and with arc and tower."),
    ] = None,
    arc: Annotated[
        bool, typer.Option("--arc", help="Only with arc and tower resistance; or add an arc to each --resistance-ohm.")
    ] = False,
    fail: Annotated[
        str | None, typer.Option(metavar="relay|breaker", help="Fail each one that guards the fault, in turn.")
    ] = None,
    fail_relay: Annotated[str | None, typer.Option(metavar="ID", help="Fail this one, for faults it guards.")] = None,
    fail_breaker: Annotated[str | None, typer.Option(metavar="ID", help="The same for a breaker.")] = None,
    load_flow: Annotated[bool, typer.Option("--load-flow", help="Start from the AC flow, not from no load.")] = False,
    traced: Annotated[bool, typer.Option("--trace", help="Follow one fault step by step.")] = False,
    path: Annotated[
        str | None, typer.Option(metavar="BUS,BUS,...", help="Time against distance along these buses.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the path: .png, .svg or .pdf.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report to file: .html.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier report.")] = False,
    every: Annotated[bool, typer.Option("--all", help="Every row of the tables; with --json, every fault.")] = False,
    config_file: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate faults on every line and busbar, breaker by breaker. Name wrong trips, and slow and uncleared faults."""
    given = FaultPlan(
        flags.chosen_positions(shares), flags.chosen_types(fault_types), flags.chosen_resistances(ohms, arc)
    )
    only_path = path is not None and report is None
    if only_path:
        _require_one_kind(given, any([lines, buses, shares, fail, fail_relay, fail_breaker, traced]))
    if shares and buses and not lines:
        raise InputError("--at is a place on a line, and only busbars are chosen")
    _check_files(path, plot, report, force)

    model = open_study(grid, config_file, opened=opened, closed=closed, tables=tables, encoding=encoding)
    config, topology = model.config, model.snapshot.topology
    plan = _completed(given, _ONE_FAULT if traced else FaultPlan(config.coordination.positions))
    route = None if path is None else flags.chosen_path(topology, path)
    study = CoordinationStudy(
        model.grid,
        config.faults,
        config.protection,
        config.overcurrent,
        config.coordination,
        topology.closed,
        groups=flags.chosen_groups(model.grid, active),
        plan=plan,
        elements=flags.chosen_elements(topology, lines, buses),
        failure=flags.chosen_failure(model.grid, fail, fail_relay, fail_breaker),
        prefault=_prefault(model) if load_flow else None,
    )
    _require_faults(study, grid, traced)

    document = conditions(study)
    if route:
        document |= _along(study, route, _completed(given, _ONE_FAULT))
    if not only_path:
        with long_study("Simulating faults", workers, cluster) as runner:
            outcomes = study.run(runner, recording=Recording(sightings=traced, signals=traced))
        document |= results(study, plan, outcomes) | {"assumptions": assumptions(study, outcomes)}
        if as_json:
            document["faults"] = fault_records(outcomes, every)
        if traced:
            document["trace"] = described(outcomes, 0) | trace(study.simulator, outcomes)

    png = _draw(document["path"], plot) if plot else None
    if report:
        report.write_text(report_html(document, study, plan, config, grid, png), encoding="utf-8")
    if as_json:
        print_json(document)
        return
    for block in _blocks(document, every, plot, report):
        block.show()


def _require_one_kind(given: FaultPlan, narrowed: bool) -> None:
    if narrowed:
        raise InputError("--path places its own faults: --line, --bus, --at, --trace and failures need --report too")
    if len(given.types) > 1 or len(given.resistances) > 1:
        raise InputError("--path shows one kind of fault: give at most one --fault and one --resistance-ohm")


def _check_files(path: str | None, plot: Path | None, report: Path | None, force: bool) -> None:
    if plot and path is None:
        raise InputError("--plot draws time against distance: give the buses with --path")
    if plot:
        check_plot_file(plot)
    if report:
        flags.check_report_file(report, force)


def _completed(given: FaultPlan, default: FaultPlan) -> FaultPlan:
    return FaultPlan(
        given.positions or default.positions, given.types or default.types, given.resistances or default.resistances
    )


def _prefault(model: Study) -> Prefault:
    flow = solve_flow(model.snapshot, model.config.ac)
    if not flow.converged:
        raise UnsolvedError(f"the load flow before the fault: {flow.failure}")
    return prefault_of(model.snapshot.topology, flow.voltage, flow.end_current_pu, flow.generator_mva)


def _require_faults(study: CoordinationStudy, grid: Path, traced: bool) -> None:
    if not study.scheme.present.any():
        remedy = "Distance relays stand on lines. For other plant, add an overcurrent_relays table with --tables"
        raise InputError(Problem("the grid has no relays to coordinate", str(grid), remedy=remedy))
    if not study.topology.bus_live.any():
        raise UnsolvedError("no generator is in service, so there is nothing to fault")
    if not len(study.faults):
        if study.failure:
            raise InputError("what is to fail guards none of the chosen faults")
        raise UnsolvedError("no line or busbar with a base kV is live")
    if traced and len(study.faults) > 1:
        remedy = "Give one --line or --bus, at most one --at, --fault and --resistance-ohm, and name what fails"
        raise InputError(Problem(f"--trace follows one fault, not {len(study.faults):,}", remedy=remedy))


def _along(study: CoordinationStudy, route: BranchPath, plan: FaultPlan) -> dict[str, Any]:
    """For the plan's first type and first resistance."""
    resistance = plan.resistances[0]
    path, outcomes = time_distance(study, route, plan.types[0], resistance)
    about = {"resistance_ohm": resistance.ohm, "arc": resistance.arc, "tower": resistance.tower > 0}
    return {"path": about | path, "assumptions": assumptions(study, outcomes)}


def _draw(path: dict[str, Any], file: Path) -> bytes:
    """Writes the file, and returns the same picture as PNG for the report."""
    figure, png = time_distance_figure(path), io.BytesIO()
    figure.savefig(file)
    if file.suffix.lower() == ".png":
        return file.read_bytes()
    figure.savefig(png, format="png")
    return png.getvalue()


def _blocks(document: dict[str, Any], every: bool, plot: Path | None, report: Path | None) -> list[Block]:
    blocks: list[Block] = [Paragraph(wording.conditions_words(document))]
    if "trace" in document:
        blocks += wording.trace_blocks(document["trace"], every)
    elif "counts" in document:
        blocks += [*wording.summary_blocks(document, every), *wording.findings_blocks(document, every)]
    if "path" in document and not plot:
        blocks += wording.path_blocks(document["path"], every)
    blocks += wording.assumptions_blocks(document)
    return blocks + [Paragraph(f"Wrote {file}.") for file in (plot, report) if file]
