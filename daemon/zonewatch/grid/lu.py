"""SciPy's sparse LU, safe to keep in a process with several threads.

SciPy frees a factorisation only if it is dropped in the thread that made it (scipy/scipy#15921). A daemon would lose
gigabytes an hour. So one thread makes them all, and each goes back there to be dropped.
"""

import atexit
import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, NoReturn

from scipy.sparse import linalg

Jobs = SimpleQueue[Callable[[], object]]

_factorisations: dict[int, Any] = {}
_numbers = itertools.count()


@cache
def _owner_queue(_process: int) -> Jobs:
    jobs: Jobs = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    def drop_all() -> None:
        """SciPy also ends the interpreter with an error if a thread still owns a factorisation."""
        done = threading.Event()
        jobs.put(_factorisations.clear)
        jobs.put(done.set)
        done.wait(10.0)

    threading.Thread(target=serve, name="lu", daemon=True).start()
    atexit.register(drop_all)
    return jobs


class SparseLU:
    """Pr A Pc = L U. It takes the arguments of `splu`, and like it raises RuntimeError for a singular matrix."""

    def __init__(self, matrix: Any, **options: Any) -> None:
        number = self._number = next(_numbers)
        self._jobs, self._drop = _owner_queue(os.getpid()), partial(_factorisations.pop, number, None)
        done: Future[None] = Future()

        def factor() -> None:
            try:
                _factorisations[number] = linalg.splu(matrix, **options)  # noqa: TID251
            except Exception as error:
                done.set_exception(error)
            else:
                done.set_result(None)

        self._jobs.put(factor)
        done.result()
        self.shape: tuple[int, int] = matrix.shape
        # Copies, since SciPy's own arrays would keep the factorisation alive.
        self.perm_r, self.perm_c = self._lu.perm_r.copy(), self._lu.perm_c.copy()

    def __del__(self) -> None:
        self._jobs.put(self._drop)

    def __reduce__(self) -> NoReturn:
        raise TypeError("sparse factors cannot be copied or pickled")

    @property
    def _lu(self) -> Any:
        return _factorisations[self._number]

    @property
    def L(self) -> Any:
        return self._lu.L

    @property
    def U(self) -> Any:
        return self._lu.U

    def solve(self, rhs: Any) -> Any:
        return self._lu.solve(rhs)


def symmetric_lu(matrix: Any, ordering: str, **options: Any) -> SparseLU:
    """The factors of a very sparse matrix with a symmetric pattern, for which supernodes do not pay."""
    return SparseLU(matrix, permc_spec=ordering, relax=1, panel_size=1, options={"SymmetricMode": True}, **options)
