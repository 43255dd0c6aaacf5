"""The corrective plan of one outage (the Benders subproblem): the least movement that restores every bound.

It is a small dense program. Rows come when a solution breaks them, and columns when their reduced cost is negative, so
its size does not depend on the grid's. Its prices bound from below what any plan is charged, at any dispatch: that is
the cut for the master program. A plan is charged for the excess that it leaves, and for its moves only where it may
shed loads that are not listed for it.
"""

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.security.dispatch.bounds import AFTER, DispatchBounds
from zonewatch.security.dispatch.cases import DispatchCase
from zonewatch.security.dispatch.master import BendersCut
from zonewatch.security.dispatch.program import Deadline, LinearProgram

_COLUMNS_AT_ONCE = 25
_ROWS_AT_ONCE = 20
_ROUNDING = 1e-9


class CorrectivePlanner:
    def __init__(
        self, case: DispatchCase, change_mw: Floats, bounds: DispatchBounds, deadline: Deadline, may_shed: bool = True
    ) -> None:
        """`bounds` are those that the plan aims at. It may pass them by half their tolerance, free of charge."""
        controls, bounds = case.controls, bounds.of_outage(case.number)
        self._case, self._change_mw, self._bounds, self._program = case, change_mw, bounds, LinearProgram(deadline)
        self._start = case.values(change_mw)
        self._room_mw = room = case.room_mw(change_mw) * (may_shed | ~controls.is_shedding)
        self._island = case.network.topology.island[controls.bus[controls.control]]
        self._charge = controls.later_price * controls.unlisted
        self._excess_charge = np.zeros(0)
        """Per excess. Above the master's own price, so that an excess is always the master's to decide."""
        self._matrix = np.zeros((0, len(room)))
        self._rows: list[tuple[int, float]] = []
        """Per row, its quantity and sign; the balance of an island has the island, and a sign of 0."""
        self._moves, self._columns, self._excess = np.zeros((3, 0), dtype=np.intp)
        self._moved_mw, self._left_mw = np.zeros(len(room)), np.zeros(0)
        self._values = self._start

    @property
    def plan_mw(self) -> Floats:
        """The last solution, as a further change."""
        return self._case.controls.change_of(self._moved_mw)

    @property
    def charge(self) -> float:
        """What the dispatch is charged for the last solution, in price units."""
        return float(self._charge @ self._moved_mw + self._excess_charge @ self._left_mw)

    @property
    def is_harmless(self) -> bool:
        """Whether the last solution leaves no excess, and sheds only loads that are listed for it."""
        unlisted = self._case.controls.is_shedding & self._case.controls.unlisted
        return not (self._left_mw.any() or self._moved_mw[unlisted].any())

    def least_movement(self, capped: bool = False) -> None:
        """With `capped`, it may leave no more beyond the bounds than the last solution did."""
        self._solve(self._case.controls.later_price, capped)

    def least_charge(self) -> None:
        self._solve(self._charge, False)

    def cut(self, bounds: DispatchBounds) -> BendersCut:
        """From the prices of the last solution, which had the least charge."""
        bounds = bounds.of_outage(self._case.number)
        prices, (quantity, sign) = self._program.prices(), np.array(self._rows).T
        gain = np.minimum(self._charge - prices @ self._matrix, 0.0) * self._case.connected[self._case.controls.control]
        used = (sign != 0) & (prices < -_ROUNDING)
        quantities, sign, weight = quantity[used].astype(np.intp), sign[used], -prices[used]
        bound = np.where(sign > 0, bounds.upper[AFTER, quantities], -bounds.lower[AFTER, quantities])
        return BendersCut(quantities, sign * weight, self._start[quantities], float(weight @ bound), gain)

    def _solve(self, cost: Floats, capped: bool) -> None:
        self._program.change_columns(self._columns, cost[self._moves], self._room_mw[self._moves])
        max_excess_mw = self._left_mw + _ROUNDING if capped else np.inf
        self._program.change_columns(self._excess, self._excess_charge, max_excess_mw)
        self._add_breached(capped)
        while self._rows:
            values = self._program.solve()
            if self._add_moves(cost, cost - self._program.prices() @ self._matrix):
                continue
            self._moved_mw[self._moves] = np.where(values[self._columns] > _ROUNDING, values[self._columns], 0.0)
            self._left_mw = np.where(values[self._excess] > _ROUNDING, values[self._excess], 0.0)
            self._values = self._case.values(self._change_mw + self.plan_mw)
            if not self._add_breached(capped):
                return

    def _add_moves(self, cost: Floats, reduced: Floats) -> bool:
        """If any move would pay, add the best that feed in and the best that take out, since a plan needs both."""
        reduced = np.where(self._room_mw > 0, reduced, np.inf)
        reduced[self._moves] = np.inf
        if reduced.min(initial=0.0) > -1e-7:
            return False
        count = max(_COLUMNS_AT_ONCE, len(self._moves) // 2)
        sign, shedding = self._case.controls.sign, self._case.controls.is_shedding
        kinds = (sign > 0) & ~shedding, sign < 0, shedding
        groups = (np.flatnonzero(kind & np.isfinite(reduced)) for kind in kinds)
        moves = np.concatenate([group[_least(reduced[group], count)] for group in groups])
        rows = np.arange(len(self._rows))
        entries = [(rows, column) for column in self._matrix[:, moves].T]
        columns = self._program.add_columns(cost[moves], 0, self._room_mw[moves], entries)
        self._columns = np.append(self._columns, columns)
        self._moves = np.append(self._moves, moves)
        return True

    def _add_breached(self, capped: bool) -> bool:
        case, controls = self._case, self._case.controls
        found = case.breaches(self._values, self._bounds)
        sign, bound = self._bounds.side(AFTER, found.quantity, found.value)
        new = np.flatnonzero([row not in self._rows for row in zip(found.quantity, sign, strict=True)])
        new = new[_least(-found.excess_mw[new], _ROWS_AT_ONCE)]
        if not len(new):
            return False
        quantities, sign = found.quantity[new], sign[new]
        for island in set(case.island_of(quantities).tolist()) - {place for place, side in self._rows if not side}:
            balance = controls.sign * (self._island == island)
            self._program.add_rows(0.0, 0.0, [(self._columns, balance[self._moves])])
            self._note([(island, 0.0)], balance[None])
        effects = case.at_controls(case.ptdf(quantities))[:, controls.control] * controls.sign * sign[:, None]
        effects[np.abs(effects) < _ROUNDING] = 0.0
        charge = 2 * controls.excess_price(quantities) / controls.price_unit
        excess = self._program.add_columns(charge, 0.0, 0.0 if capped else np.inf)
        rows = [
            (np.append(self._columns, column), np.append(row[self._moves], -1.0))
            for column, row in zip(excess, effects, strict=True)
        ]
        room = bound[new] + self._bounds.tolerance[AFTER, quantities] / 2 - sign * self._start[quantities]
        self._program.add_rows(-np.inf, room, rows)
        self._excess, self._excess_charge = np.append(self._excess, excess), np.append(self._excess_charge, charge)
        self._note(list(zip(quantities.tolist(), sign.tolist(), strict=True)), effects)
        return True

    def _note(self, rows: list[tuple[int, float]], matrix: Floats) -> None:
        self._rows += rows
        self._matrix = np.vstack([self._matrix, matrix])


def _least(values: Floats, count: int) -> Ints:
    return np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
