"""zonewatch dispatch: what to move, at least cost, to be secure."""

from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json
from zonewatch.cli.common.plot_file import check_plot_file
from zonewatch.cli.common.security_arguments import AllRowsOption
from zonewatch.cli.dispatch.report import comparison, plot, report, report_comparison
from zonewatch.config.loading import Overrides
from zonewatch.inputs.errors import InputError, ReportedUnsolved
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.options import Objective, Shedding, Strategy
from zonewatch.security.dispatch.study import redispatch

app = new_app()


AcMode = Literal["check", "tighten", "off"]


@app.command()
@with_flags
def dispatch(
    flags: StateFlags,
    grid: GridArgument,
    strategy: Annotated[
        Strategy | None,
        typer.Option(help="Secure now; also after each outage; or after each outage and its plan (the default)."),
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="All three strategies, side by side.")] = False,
    objective: Annotated[
        Objective | None, typer.Option(help="Least weighted deviation from the present (the default), or least cost.")
    ] = None,
    equal_weights: Annotated[bool, typer.Option("--equal-weights", help="A MW counts the same at every unit.")] = False,
    outage: Annotated[
        list[str] | None,
        typer.Option("--outage", metavar="ID", help="A branch, generator, listed outage or bus:ID to secure. Repeats."),
    ] = None,
    all_outages: Annotated[
        bool, typer.Option("--all-outages", help="Secure all that `screen` lists, generators and bridges too.")
    ] = False,
    margin_pct: Annotated[
        float | None, typer.Option(metavar="PCT", help="How far units without a margin_mw move after an outage.")
    ] = None,
    shedding: Annotated[Shedding | None, typer.Option(help="Which loads may be shed, as a last resort.")] = None,
    rating_pct: Annotated[float | None, typer.Option(metavar="PCT", help="The share of each rating to use.")] = None,
    ac: Annotated[
        AcMode, typer.Option("--ac", help="Check the result in AC; also tighten limits until it agrees; or neither.")
    ] = "check",
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="When to give up, per strategy.")] = None,
    plot_file: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")
    ] = None,
    every: AllRowsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the redispatch that makes the grid secure, or else the least bad one."""
    if compare and strategy:
        raise InputError("--compare runs every strategy, so it takes no --strategy")
    if outage and all_outages:
        raise InputError("give either --outage or --all-outages")
    if plot_file:
        check_plot_file(plot_file)
    asked = {
        "strategy": strategy,
        "objective": objective,
        "equal_weights": equal_weights or None,
        "outages": () if all_outages else tuple(outage) if outage else None,
        "all_outages": all_outages or None,
        "margin_pct": margin_pct,
        "shedding": shedding,
        "time_limit_s": time_limit,
    }
    overrides: Overrides = {"dispatch": asked, "security": {"rating_pct": rating_pct}}
    study = flags.study(grid, overrides)
    engine, options = DcEngine(study.snapshot, study.config.security), study.config.dispatch
    ac_options = None if ac == "off" else study.config.ac
    chosen = [options.model_copy(update={"strategy": each}) for each in get_args(Strategy)] if compare else [options]
    results = [redispatch(engine, study.snapshot, each, ac_options, ac == "tighten") for each in chosen]
    if as_json:
        print_json(comparison(results) if compare else results[0].record())
    elif compare:
        report_comparison(results, every)
    else:
        report(results[0], every)
    if plot_file:
        plot(results, study.grid.name, plot_file)
    for result in results:
        if result.status == "incomplete":
            raise ReportedUnsolved(f"{result.strategy} dispatch: {result.notes[0]}")
