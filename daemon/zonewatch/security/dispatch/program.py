"""A linear program that grows between solves. HiGHS keeps its basis, so each solve starts from the last."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import highspy
import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.inputs.errors import UnsolvedError

Entries = tuple[Ints, Floats]
"""The places and values of the entries of one row or column."""

_DEVEX = 1


class OutOfTimeError(Exception):
    pass


class Deadline:
    def __init__(self, seconds: float, stop: Callable[[], bool] | None = None) -> None:
        """Once `stop` returns True, the time is up."""
        self._end, self._stop = time.monotonic() + seconds, stop

    def left_s(self) -> float:
        """Raises OutOfTimeError when nothing is left."""
        if (left := self._end - time.monotonic()) <= 0 or (self._stop and self._stop()):
            raise OutOfTimeError
        return left


class LinearProgram:
    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._highs: Any = highspy.Highs()
        # Steepest-edge weights would be worked out again after every new row, which takes longer than the solve.
        for name, value in ("output_flag", False), ("presolve", "off"), ("simplex_dual_edge_weight_strategy", _DEVEX):
            self._highs.setOptionValue(name, value)

    def add_columns(self, cost: Floats, lower: Any, upper: Any, entries: Sequence[Entries] = ()) -> Ints:
        first, count = self._highs.getNumCol(), len(cost)
        self._highs.addCols(count, cost, _filled(lower, count), _filled(upper, count), *_packed(entries))
        return np.arange(first, first + count)

    def add_rows(self, lower: Any, upper: Any, entries: Sequence[Entries]) -> None:
        self._highs.addRows(len(entries), _filled(lower, len(entries)), _filled(upper, len(entries)), *_packed(entries))

    def add_matrix(self, lower: Any, upper: Any, matrix: Any) -> None:
        """Rows from a CSR matrix whose columns are the program's."""
        count, parts = matrix.shape[0], (matrix.indptr[:-1], matrix.indices, matrix.data)
        self._highs.addRows(count, _filled(lower, count), _filled(upper, count), matrix.nnz, *parts)

    def change_columns(self, columns: Ints, cost: Floats, upper: Any) -> None:
        """For columns whose lower bound is 0."""
        count, numbers = len(columns), columns.astype(np.int32)
        self._highs.changeColsCost(count, numbers, cost)
        self._highs.changeColsBounds(count, numbers, np.zeros(count), _filled(upper, count))

    def start_from(self, basic: Ints, tight_rows: int) -> None:
        """Begin with these columns in the basis, in place of the first rows."""
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        columns = np.full(self._highs.getNumCol(), status.kNonbasic, dtype=object)
        columns[basic] = status.kBasic
        basis.col_status = columns.tolist()
        basis.row_status = [status.kLower] * tight_rows + [status.kBasic] * (self._highs.getNumRow() - tight_rows)
        self._highs.setBasis(basis)

    def solve(self) -> Floats:
        for afresh in False, True:
            if afresh:
                self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "on" if afresh else "off")
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._deadline.left_s())
            self._highs.run()
            status = self._highs.getModelStatus()
            if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kModelEmpty):
                return np.array(self._highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kTimeLimit:
                raise OutOfTimeError
        raise UnsolvedError(f"the redispatch has no optimum: HiGHS says {self._highs.modelStatusToString(status)!r}")

    def prices(self) -> Floats:
        """Per row, how much the optimum rises with its bound."""
        return np.array(self._highs.getSolution().row_dual)


def _filled(values: Any, count: int) -> Floats:
    return np.full(count, values, dtype=np.float64)


def _packed(entries: Sequence[Entries]) -> tuple[int, Any, Any, Floats]:
    if not entries:
        return 0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
    places, values = zip(*entries, strict=True)
    ends = np.cumsum([0, *map(len, places)], dtype=np.int32)
    return int(ends[-1]), ends[:-1], np.concatenate(places).astype(np.int32), np.concatenate(values)
