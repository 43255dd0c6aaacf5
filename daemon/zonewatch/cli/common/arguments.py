"""The arguments that the commands share, and the grid that they lead to."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from zonewatch.config.loading import Overrides, load_config, load_grid
from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.options import Infeed

GridArgument = Annotated[
    Path,
    typer.Argument(
        metavar="GRID", help="A MATPOWER, PSS/E, CGMES or pandapower file, a folder or workbook of tables, or a site."
    ),
]
OpenOption = Annotated[
    list[str] | None, typer.Option("--open", metavar="ID", help="Open a breaker, branch or generator. Repeats.")
]
CloseOption = Annotated[
    list[str] | None, typer.Option("--close", metavar="ID", help="Close one that is normally open. Repeats.")
]
ConfigOption = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A configuration file.")]
TablesOption = Annotated[
    list[Path] | None,
    typer.Option("--tables", metavar="PATH", help="Tables to lay over the model: a folder, CSV or xlsx. Repeats."),
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="Code page of files that are not Unicode: cp1256...")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
InfeedOption = Annotated[
    Infeed | None,
    typer.Option("--infeed", help="Keep zone 2 selective with the strongest infeed out, as at present, or with none."),
]
NameOption = Annotated[str | None, typer.Option("--name", metavar="NAME", help="The grid's name in topics.")]
BrokerOption = Annotated[str | None, typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT")]


def new_app() -> typer.Typer:
    """Each command's module has one of these, as `app`."""
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@dataclass(frozen=True)
class Study:
    """What a command works on."""

    config: Config
    snapshot: Snapshot

    @property
    def grid(self) -> Grid:
        return self.snapshot.grid


def open_study(
    grid: Path,
    config_file: Path | None = None,
    *,
    opened: list[str] | None = None,
    closed: list[str] | None = None,
    tables: list[Path] | None = None,
    encoding: str | None = None,
    overrides: Overrides | None = None,
) -> Study:
    """`overrides` holds flags by section and key, as in {"protection": {"infeed": infeed}}; None is not given."""
    config = load_config(config_file, grid, {"grid": {"encoding": encoding}, **(overrides or {})})
    if tables:
        layered = config.grid.model_copy(update={"tables": (*config.grid.tables, *tables)})
        config = config.model_copy(update={"grid": layered})
    return Study(config, Snapshot.normal(load_grid(config)).switched(opened or (), closed or ()))
