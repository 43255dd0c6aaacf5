"""The arguments that the commands share, and the grid that they lead to."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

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
    list[str] | None,
    typer.Option("--open", metavar="ID", help="Open a breaker, branch or generator, or lose a channel. Repeats."),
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
    """The configuration and the snapshot that a command works on."""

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


@dataclass(frozen=True)
class ModelFlags:
    """The flags with which every study reads its grid. A command gets them through `with_flags`."""

    config: ConfigOption = None
    tables: TablesOption = None
    encoding: EncodingOption = None

    def study(self, grid: Path, overrides: Overrides | None = None) -> Study:
        given = dict(vars(self))
        return open_study(grid, given.pop("config"), overrides=overrides, **given)


@dataclass(frozen=True)
class StateFlags(ModelFlags):
    """The same, with the flags that switch the grid away from its normal state."""

    opened: OpenOption = None
    closed: CloseOption = None


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's `flags` parameter as options, since it has no groups of options."""
    own = dict(inspect.signature(command, eval_str=True).parameters)
    group = own.pop("flags").annotation
    shared = inspect.signature(group, eval_str=True).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(flags=group(**{name: given[name] for name in shared}), **{name: given[name] for name in own})

    run.__signature__ = inspect.Signature([*own.values(), *shared.values()])  # type: ignore[attr-defined]
    return run
