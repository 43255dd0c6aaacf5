"""Where the pieces of a long study run: in this process, on all cores, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Piece = TypeVar("Piece")
Result = TypeVar("Result")


class Runner(Protocol):
    def map(self, work: Callable[[Shared, Piece], Result], shared: Shared, pieces: Sequence[Piece]) -> list[Result]:
        """`work(shared, piece)` for each piece, in order.

        `work` is a module-level function without side effects, since a piece may run twice. `shared` is pickled once
        per worker, and each worker passes the same object to all its pieces, so it may cache what cannot be pickled.
        """


class InProcess:
    def map(self, work: Callable[[Shared, Piece], Result], shared: Shared, pieces: Sequence[Piece]) -> list[Result]:
        return [work(shared, piece) for piece in pieces]


IN_PROCESS: Runner = InProcess()
