"""The flags that say where a long study runs, and its progress bar."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from zonewatch.parallel import IN_PROCESS, Runner

WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Processes to use; by default one per core.")
]
ClusterOption = Annotated[
    str | None, typer.Option("--cluster", metavar="ADDRESS", help="Run on a Dask scheduler: tcp://HOST:PORT.")
]


@contextmanager
def long_study(label: str, workers: int | None, cluster: str | None) -> Iterator[Runner]:
    yield IN_PROCESS
