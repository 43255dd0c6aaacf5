"""The flags that say where a long study runs, and its progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from zonewatch.parallel import AllCores, Cluster, Runner

WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Processes to use; by default one per core.")
]
ClusterOption = Annotated[
    str | None, typer.Option("--cluster", metavar="ADDRESS", help="Run on a Dask scheduler: tcp://HOST:PORT.")
]


@contextmanager
def long_study(label: str, workers: int | None, cluster: str | None) -> Iterator[Runner]:
    """The bar goes to standard error, and only where that is a terminal."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)

        with Cluster(cluster, show) if cluster else AllCores(workers, show) as runner:
            yield runner
