"""zonewatch screen: contingency analysis by DC factors, by the Zbus method, or in AC."""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, new_app, with_flags
from zonewatch.cli.common.output import print_json
from zonewatch.cli.common.security_arguments import AllRowsOption, QLimitsOption, SlackOption
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.cli.screen.change import run_change
from zonewatch.cli.screen.report import document_of, print_screening
from zonewatch.config.loading import Overrides
from zonewatch.grid.arrays import Bools
from zonewatch.inputs.errors import InputError, ReportedUnsolved, UnsolvedError
from zonewatch.parallel import Runner
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.pairs import find_pairs
from zonewatch.security.ac.zbus_screening import screen_zbus
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.outages import Outages, list_outages, named_outages
from zonewatch.security.screening import Screening

app = new_app()


ScreeningMethod = Literal["dc", "zbus", "ac"]


def _repeated(flag: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeats.")  # type: ignore[no-any-return]


@app.command()
@with_flags
def screen(
    flags: StateFlags,
    grid: GridArgument,
    method: Annotated[
        ScreeningMethod, typer.Option(help="DC factors; constant complex currents; or AC, which also checks voltages.")
    ] = "dc",
    outage: Annotated[
        list[str] | None,
        _repeated("--outage", "ID", "Screen only this: a branch, generator, breaker, listed outage or bus:ID."),
    ] = None,
    busbars: Annotated[bool, typer.Option("--busbars", help="Also screen the loss of each busbar.")] = False,
    pairs: Annotated[bool, typer.Option("--n-2", help="Also screen the pairs of branches that may matter.")] = False,
    max_pairs: Annotated[
        int | None,
        typer.Option(
            "--max-pairs", "--most-pairs", min=1, metavar="N", help="How many of those pairs to solve, worst first."
        ),
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="ac: solve every outage, not only those picked.")] = False,
    trip: Annotated[list[str] | None, _repeated("--trip", "ID", "zbus, one case: lose this, as for --outage.")] = None,
    shift: Annotated[
        list[str] | None, _repeated("--shift", "FROM,TO,MW", "zbus, one case: move generation between two buses.")
    ] = None,
    add_line: Annotated[
        list[str] | None, _repeated("--add-line", "FROM,TO,R,X", "zbus, one case: add a line, in per unit.")
    ] = None,
    q_limits: QLimitsOption = None,
    distributed_slack: SlackOption = None,
    every: AllRowsOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the outages that would violate a limit. Exits with 0 whatever it finds, or 1 if an island is unsolved."""
    one_case = bool(trip or shift or add_line)
    for wrong, rule in (
        (full and method != "ac", "--full needs --method ac"),
        (bool(distributed_slack) and method == "dc", "--distributed-slack needs --method ac or zbus"),
        (max_pairs is not None and not pairs, "--max-pairs needs --n-2"),
        (one_case and method != "zbus", "--trip, --shift and --add-line need --method zbus"),
        (one_case and bool(outage or busbars or pairs), "--trip, --shift and --add-line make one case: list no others"),
        (bool(outage) and busbars, "--outage replaces the list of outages: name a busbar as --outage bus:ID"),
    ):
        if wrong:
            raise InputError(rule)
    overrides: Overrides = {
        "ac": {"q_limits": q_limits, "distributed_slack": distributed_slack, "max_pairs": max_pairs},
        "security": {"busbar_outages": busbars or None},
    }
    study = flags.study(grid, overrides)
    if one_case:
        run_change(study, trip or [], shift or [], add_line or [], every, as_json)
        return
    snapshot, settings, notes = study.snapshot, study.config, []
    outages = named_outages(snapshot, outage) if outage else list_outages(snapshot, settings.security)
    with long_study("Screening", workers, cluster) as runner:
        if pairs:
            found = find_pairs(snapshot, settings.security, settings.ac, runner)
            outages = replace(outages, others=outages.others + found.kept)
            notes.append(found.note)
        screening, confirmed, failure = _run(study, method, outages, full or bool(outage), runner)
    screening = replace(screening, notes=(*screening.notes, *notes))
    if as_json:
        print_json(document_of(screening, confirmed, failure))
    else:
        print_screening(screening, confirmed, every, failure)
    if failure:
        raise ReportedUnsolved(f"the AC power flow: {failure}")


def _run(
    study: Study, method: ScreeningMethod, outages: Outages, full: bool, runner: Runner
) -> tuple[Screening, Bools | None, str]:
    """The screening, which outages had a full AC flow, and why an island has no AC solution, if one has none."""
    snapshot, security, options = study.snapshot, study.config.security, study.config.ac
    if method == "dc":
        return screen_dc(snapshot, security, outages), None, ""
    if method == "zbus":
        flow, confirmed = solve_flow(snapshot, options), None
        screening = None if flow.all_failed else screen_zbus(flow, security, outages, runner)
    else:
        assessment = assess(snapshot, security, options, outages=outages, full=full, runner=runner)
        flow, screening, confirmed = assessment.flow, assessment.screening, assessment.confirmed
    if screening is None:
        raise UnsolvedError(f"the AC power flow: {flow.failure}")
    return screening, confirmed, flow.failure
