"""Where the pieces of a long study run: in this process, on all cores, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import queue
import signal
import tempfile
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, TypeVar

from zonewatch import __version__
from zonewatch.inputs.errors import InputError, Problem, UnsolvedError, import_extra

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

Progress = Callable[[int, int], None]
"""Told how many pieces are done, of how many."""

_WORTH_A_POOL_S = 3.0
_CLUSTER_PATIENCE_S = 10
_FIRST_WORKER_S = 10.0
_WITHOUT_WORKERS_S = 60.0
_unpacked: dict[str, Any] = {}


def _run_piece(work: Callable[[Any, Any], Any], token: str, packed: bytes | Path, piece: Any) -> Any:
    global _unpacked
    known = _unpacked
    if token not in known:
        _unpacked = known = {token: pickle.loads(packed if isinstance(packed, bytes) else packed.read_bytes())}
    return work(known[token], piece)


class _DistributedRunner(ExitStack, ABC):
    """Packs what the pieces share once, gathers their results in order, and tells the progress."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._shared: Any = self
        self._token, self._packed = "", b""

    def map(self, work: Callable[[Shared, Piece], Result], shared: Shared, pieces: Sequence[Piece]) -> list[Result]:
        if shared is not self._shared:
            self._shared, self._token, self._packed = shared, uuid.uuid4().hex, pickle.dumps(shared)
        results: dict[int, Result] = {}
        self._progress(0, len(pieces))
        for place, result in self._finished(work, pieces):
            results[place] = result
            self._progress(len(results), len(pieces))
        return [results[place] for place in range(len(pieces))]

    @abstractmethod
    def _finished(self, work: Callable[[Any, Any], Any], pieces: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each piece's place and result, in the order that they end."""


class AllCores(_DistributedRunner):
    """Unless it is given a number of workers, it begins in this process, and starts them once that is worth it."""

    def __init__(self, workers: int | None, progress: Progress) -> None:
        super().__init__(progress)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._workers = workers or cores
        self._patience_s = 0.0 if workers else _WORTH_A_POOL_S
        self._pool: ProcessPoolExecutor | None = None

    def _finished(self, work: Callable[[Any, Any], Any], pieces: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        done, piece_s = 0, 0.0
        while done < len(pieces) and (self._workers == 1 or piece_s * (len(pieces) - done) < self._patience_s):
            start = time.perf_counter()
            result = work(self._shared, pieces[done])
            piece_s = time.perf_counter() - start
            self._patience_s -= piece_s
            yield done, result
            done += 1
        if done < len(pieces):
            self._patience_s = 0.0
            yield from self._in_pool(work, pieces, done)

    def _in_pool(self, work: Callable[[Any, Any], Any], pieces: Sequence[Any], first: int) -> Iterator[tuple[int, Any]]:
        if self._pool is None:
            self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="zonewatch-")))
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._workers, context, signal.signal, (signal.SIGINT, signal.SIG_DFL))
            self.callback(self._pool.shutdown, cancel_futures=True)
        if not (file := self._folder / self._token).exists():
            file.write_bytes(self._packed)
        try:
            places = {
                self._pool.submit(_run_piece, work, self._token, file, pieces[place]): place
                for place in range(first, len(pieces))
            }
            for future in as_completed(places):
                yield places[future], future.result()
        except BrokenProcessPool as error:
            raise UnsolvedError("a worker process died, perhaps for lack of memory: try fewer --workers") from error


def _version() -> str:
    return __version__


class Cluster(_DistributedRunner):
    """A Dask cluster whose workers have this release of zonewatch. The pieces of a worker that dies run again."""

    def __init__(self, address: str, progress: Progress) -> None:
        super().__init__(progress)
        self._dask = import_extra("distributed", "cluster")
        self._sent: tuple[str, Any] = ("", None)
        try:
            # A client with a malformed address would hang when it is collected, and then print a traceback.
            self._dask.comm.get_address_host_port(address)
            self._client = self._dask.Client(address, timeout=_CLUSTER_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(Problem(f"no Dask scheduler answers ({error})", place=f"--cluster {address}")) from None
        self.callback(self._client.close)
        if rule := self._unfit():
            self.close()
            raise InputError(Problem(rule, place=f"--cluster {address}"))

    def _unfit(self) -> str:
        needed = f"the workers need zonewatch {__version__} installed"
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except OSError:
            return "the scheduler has no workers: start them with `dask worker ADDRESS`"
        try:
            versions = set(self._client.run(_version).values())
        except Exception as error:
            return f"{needed} ({error})"
        return "" if versions == {__version__} else f"{needed}, and have {', '.join(sorted(versions))}"

    def _finished(self, work: Callable[[Any, Any], Any], pieces: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            if self._sent[0] != self._token:
                # A task, not scattered data: the scheduler can make it again when the worker that held it dies.
                self._sent = self._token, self._client.submit(bytes, self._packed, pure=False)
            places = {
                self._client.submit(_run_piece, work, *self._sent, piece, pure=False): place
                for place, piece in enumerate(pieces)
            }
            for future in places:
                future.add_done_callback(finished.put)
            while places:
                future = self._next(finished)
                try:
                    result = future.result(timeout=_WITHOUT_WORKERS_S)
                except TimeoutError:
                    if future.done():
                        raise
                    # Its worker died with the result, so the piece runs again.
                    future.add_done_callback(finished.put)
                else:
                    yield places.pop(future), result
        except (self._dask.KilledWorker, self._dask.CancelledError, OSError) as error:
            raise UnsolvedError(f"the cluster lost the work ({error})") from error

    def _next(self, finished: queue.SimpleQueue[Any]) -> Any:
        """A piece may take any time, but Dask would also wait for ever for workers that are gone."""
        while True:
            try:
                return finished.get(timeout=1)
            except queue.Empty:
                try:
                    self._client.wait_for_workers(1, timeout=_WITHOUT_WORKERS_S)
                except TimeoutError:
                    raise UnsolvedError(f"the cluster has had no workers for {_WITHOUT_WORKERS_S:g} s") from None
