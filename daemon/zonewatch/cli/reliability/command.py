"""zonewatch reliability: predicted supply reliability, and the two studies that improve it."""

from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, warn
from zonewatch.cli.common.plot_file import check_plot_file
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.cli.reliability import report
from zonewatch.cli.reliability.events import book_events, show_booked
from zonewatch.cli.reliability.plot import plot
from zonewatch.config.loading import load_config
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.reliability.automation import rank_switches
from zonewatch.reliability.from_grid import network_of
from zonewatch.reliability.open_points import Objective, best_open_points
from zonewatch.reliability.reading import holds_network, read_network
from zonewatch.reliability.study import Method, assess

app = new_app()


@app.command()
@with_flags
def reliability(
    flags: StateFlags,
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER",
            help="A folder or workbook with sections, load_points and ties; or any grid that has failure data.",
        ),
    ],
    method: Annotated[
        Method, typer.Option(help="Exact expected values, or Monte Carlo without or with the order of time.")
    ] = "enumerate",
    switching_h: Annotated[
        float | None, typer.Option("--switching-h", metavar="H", help="Hours to switch by hand; 1 by default.")
    ] = None,
    years: Annotated[
        int | None, typer.Option(min=100, max=10_000_000, metavar="N", help="Simulate so many years, whatever --cov.")
    ] = None,
    cov: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Stop at this coefficient of variation; 0.01 by default.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of Monte Carlo.")] = None,
    open_points: Annotated[bool, typer.Option("--open-points", help="Find the best places to open the rings.")] = False,
    automation: Annotated[bool, typer.Option("--automation", help="Rank switches by the gain from SCADA.")] = False,
    objective: Annotated[Objective, typer.Option(help="What those two studies lower.")] = "saidi",
    top: Annotated[int, typer.Option(min=0, metavar="N", help="Rows in each table; 0 for all.")] = 10,
    plot_file: Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw: png, svg or pdf.")] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Book these real breaker events, a table or a journal, instead.")
    ] = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Supply reliability of a radial or open-ring network: SAIFI, SAIDI, ENS and the other indices."""
    if method == "enumerate" and (years or cov is not None):
        raise InputError(Problem("--years and --cov are for Monte Carlo", remedy="Add --method sample or sequential."))
    if events:
        if method != "enumerate" or open_points or automation or plot_file:
            raise InputError(Problem("--events books what happened, and takes no method, study or plot"))
        study = flags.study(folder)
        (print_json if as_json else show_booked)(book_events(study, events))
        return
    if plot_file:
        check_plot_file(plot_file)
    overrides = {"reliability": {"switching_h": switching_h, "target_cov": cov, "seed": seed}}
    if holds_network(folder, flags.encoding):
        if flags.tables:
            raise InputError(Problem("--tables lays tables over a grid, and this is a table of sections", str(folder)))
        config = load_config(flags.config, folder, {"grid": {"encoding": flags.encoding}, **overrides})
        network = read_network(folder, config.grid.encoding).switched(flags.opened or (), flags.closed or ())
    else:
        study = flags.study(folder, overrides)
        config, network = study.config, network_of(study.snapshot)
    with long_study("Reliability", workers, cluster) as runner:
        found = assess(network, config.reliability, method, years, runner)
        exact = assess(network, config.reliability) if found.simulation else found
        rings = best_open_points(exact, objective, runner) if open_points else None
        switches = rank_switches(rings.after if rings else exact, objective, runner) if automation else None
    if as_json:
        studies = {"open_points": rings, "automation": switches}
        print_json(found.record() | {name: done.record() for name, done in studies.items() if done})
        for note in found.notes:
            warn(str(note))
    else:
        report.show(found, rings, switches, top or None)
    if plot_file:
        plot(found, plot_file)
