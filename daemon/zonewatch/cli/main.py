"""The entry point. Only the module of the command that is asked for gets imported."""

import importlib
import json
import os
import signal
import sys
from typing import Annotated

import typer

from zonewatch import __version__
from zonewatch.inputs.errors import InputError, ReportedUnsolved, UnsolvedError
from zonewatch.inputs.printable import printable
from zonewatch.service.memory import lasting_imports

COMMANDS = {
    "Start here": {
        "demo": "Watch a line trip on a 27-bus grid, with a broker and a daemon of its own.",
        "init": "Write a site folder for a grid: a configuration and tables to edit.",
        "check": "List what is wrong with a grid, and what was assumed or ignored.",
    },
    "Live": {
        "run": "Run the daemon.",
        "alarms": "List, acknowledge and shelve the daemon's alarms.",
        "replay": "Publish an event file or a journal to a broker.",
        "simulate": "Play the SCADA of a live grid.",
    },
    "Protection": {
        "faults": "Short-circuit currents at every bus.",
        "settings": "Zone settings of every distance relay.",
        "groups": "Design, audit and prove setting groups.",
        "relays": "Import, export and check the settings that relays hold.",
        "overcurrent": "Settings and groups of overcurrent and earth-fault relays.",
        "coordination": "Simulate faults step by step: what trips, and when.",
        "transient": "Simulate waveforms on a line.",
        "record": "Find the fault in a COMTRADE record.",
    },
    "Security and supply": {
        "flow": "Power flow.",
        "screen": "Contingency analysis.",
        "factors": "Zbus entries and distribution factors.",
        "estimate": "State estimation from measurements.",
        "dispatch": "Redispatch that makes the grid secure.",
        "reliability": "Supply reliability indices.",
    },
}
MAX_PROBLEMS_SHOWN = 200


def _show_version(asked: bool) -> None:
    if asked:
        print(f"zonewatch {__version__}")
        raise typer.Exit


def _overview() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True)

    @app.callback()
    def zonewatch(
        version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
    ) -> None:
        """Watches a power grid and advises on relay settings and security. It never commands."""

    for panel, commands in COMMANDS.items():
        for name, summary in commands.items():
            app.command(name, help=summary, rich_help_panel=panel)(lambda: None)
    return app


def _is_command(arguments: list[str]) -> bool:
    return bool(arguments) and any(arguments[0] in commands for commands in COMMANDS.values())


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit code: 0 it ran, 1 it has no solution, 2 bad input."""
    try:
        if _is_command(arguments):
            name = arguments[0]
            app = importlib.import_module(f"zonewatch.cli.{name}").app
            typer.main.get_command(app)(arguments[1:], prog_name=f"zonewatch {name}")
        else:
            typer.main.get_command(_overview())(arguments, prog_name="zonewatch")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        for problem in error.problems[:MAX_PROBLEMS_SHOWN]:
            _complain(str(problem))
        if (more := len(error.problems) - MAX_PROBLEMS_SHOWN) > 0:
            _complain(f"and {more} more problems")
        return 2
    except UnsolvedError as error:
        if "--json" in arguments and not isinstance(error, ReportedUnsolved):
            print(json.dumps({"status": "unsolved", "error": str(error)}))
        _complain(f"not solved: {error}")
        return 1
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 2
    return 0


def _complain(text: str) -> None:
    print(f"zonewatch: {printable(text)}", file=sys.stderr)


def main() -> None:
    # The matrices are sparse and the dense steps small: BLAS threads only take cores from the workers.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if sys.argv[1:2] == ["run"]:  # Until the daemon's own handlers stand: its imports and its model take a while.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        if _is_command(sys.argv[1:]):
            with lasting_imports():
                importlib.import_module(f"zonewatch.cli.{sys.argv[1]}")
        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
