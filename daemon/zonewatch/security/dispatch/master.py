"""The master problem: the linear program for the dispatch. It gets each limit once a solution violates it.

    minimise    weights (up + down) or cost,  + price x shed  + price x excess  + what plans are charged
    subject to  B theta = up - down + shed    at every bus, all as changes from the present state
                sign x quantity <= bound + excess

A quantity whose PTDFs per bus are y changes by y . (B theta) = (B y) . theta. For a flow, B y is zero except
at the ends of its branch and of what is out, so these rows have about four entries whatever the size of the grid.
Each element has one excess for the present state and one for all outages: where nothing is secure, their sum is least.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.dispatch.bounds import AFTER, NOW, DispatchBounds
from zonewatch.security.dispatch.cases import DispatchCase
from zonewatch.security.dispatch.controls import Controls
from zonewatch.security.dispatch.program import Deadline, Entries, LinearProgram

_TIE_BREAK = 1e-5
"""Of dispatches that cost the same, the nearest is taken."""
_ROUNDING = 1e-7
_COST_GAP_PER_H = 1e-6


@dataclass(frozen=True, eq=False)
class MasterSolution:
    change_mw: Floats
    excess_mw: Floats
    """[NOW or AFTER, quantity]: what the program could not get rid of."""
    allowance: dict[int, float]
    """Per outage, what its plan has been charged, in price units."""


@dataclass(frozen=True, eq=False)
class BendersCut:
    """A bound from below on what one outage's plan is charged, for any dispatch (Benders, 1962):

    sum of weight x (quantity - excess) - bound + sum of gain x room of each move <= allowance
    """

    quantities: Ints
    weights: Floats
    """Signed as the side of the bound."""
    values: Floats
    bound: float
    gain: Floats


class MasterProblem:
    def __init__(self, controls: Controls, network: DcNetwork, deadline: Deadline) -> None:
        self._controls, self._network, self._program = controls, network, LinearProgram(deadline)
        self._buses = np.flatnonzero(network.topology.bus_on)
        self._excess: dict[tuple[int, int], int] = {}
        self._allowance: dict[int, int] = {}
        self._room: Ints | None = None
        self._values = np.zeros(0)
        self._moves = self._add_moves()
        free = np.where(np.isin(self._buses, network.topology.reference_bus), 0.0, np.inf)
        self._angles = self._program.add_columns(np.zeros(len(free)), -free, free)
        self._add_balance()
        self._curves = self._add_curves()
        basic = np.append(self._angles[free > 0], np.flatnonzero(controls.is_reference[controls.units]))
        self._program.start_from(basic, len(free))

    def _add_moves(self) -> Ints:
        controls, units = self._controls, self._controls.units
        low, high = controls.reach_mw()
        weight, slope = controls.weight[units], np.zeros(len(units))
        if controls.options.objective == "cost":
            weight, slope = _TIE_BREAK * weight / weight.max(initial=1.0), controls.costs.linear[units]
        demand = controls.snapshot.p_mw.loads[controls.loads]
        return self._program.add_columns(
            np.concatenate([weight + slope, weight - slope, controls.shed_price]),
            np.maximum(np.concatenate([low, -high, 0 * demand]), 0.0),
            np.maximum(np.concatenate([high, -low, demand]), 0.0),
        )

    def _add_balance(self) -> None:
        topology, controls = self._network.topology, self._controls
        row = np.cumsum(topology.bus_on) - 1
        on = topology.branch_on
        i, j, b = row[topology.from_bus[on]], row[topology.to_bus[on]], self._network.susceptance_pu[on]
        rows = np.concatenate([i, j, i, j, row[topology.bus_of[controls.bus[controls.control]]]])
        columns = np.append(self._angles[np.concatenate([i, j, j, i])], self._moves)
        values = np.concatenate([b, b, -b, -b, -controls.sign])
        shape = len(self._buses), len(self._moves) + len(self._buses)
        self._program.add_matrix(0.0, 0.0, coo_array((values, (rows, columns)), shape=shape).tocsr())

    def _add_curves(self) -> dict[int, int]:
        """The part of a cost that is not linear is a column that lies above straight lines."""
        controls, costs = self._controls, self._controls.costs
        curved = controls.movable & (costs.piecewise | (costs.quadratic > 0)) & (controls.options.objective == "cost")
        columns = self._program.add_columns(np.ones(curved.sum()), -np.inf, np.inf)
        self._curves = dict(zip(np.flatnonzero(curved).tolist(), columns.tolist(), strict=True))
        used = curved[costs.segment_unit]
        self._add_lines(costs.segment_unit[used], costs.segment_slope[used], costs.segment_intercept[used])
        squared = np.flatnonzero(curved & ~costs.piecewise)
        self._add_tangents(squared, controls.start_mw[squared])
        return self._curves

    def _add_lines(self, units: Ints, slope: Floats, intercept: Floats) -> None:
        entries = [
            (np.append(self._unit_moves(unit), self._curves[unit]), np.array([-each, each, 1.0]))
            for unit, each in zip(units.tolist(), slope.tolist(), strict=True)
        ]
        self._program.add_rows(intercept + slope * self._controls.start_mw[units], np.inf, entries)

    def _add_tangents(self, units: Ints, p_mw: Floats) -> None:
        quadratic = self._controls.costs.quadratic[units]
        self._add_lines(units, 2 * quadratic * p_mw, -quadratic * p_mw**2)

    def _unit_moves(self, unit: int) -> Ints:
        up = np.searchsorted(self._controls.units, unit)
        return np.array([up, up + len(self._controls.units)])

    def refine_costs(self, solution: MasterSolution) -> bool:
        """Add a tangent wherever the solution lies below a quadratic cost (Kelley, 1960), and say if there was one."""
        units, columns = (np.array(list(each), dtype=np.intp) for each in (self._curves, self._curves.values()))
        p_mw, quadratic = self._controls.output_mw(solution.change_mw)[units], self._controls.costs.quadratic[units]
        true = quadratic * p_mw**2
        below = (quadratic > 0) & (true - self._values[columns] > _COST_GAP_PER_H + 1e-10 * true)
        self._add_tangents(units[below], p_mw[below])
        return bool(below.any())

    def add_limits(
        self, case: DispatchCase, quantities: Ints, sign: Floats, room_mw: Floats, change_mw: Floats
    ) -> None:
        """Each sign x quantity may rise by no more than its room from where it is at this change."""
        at_buses = case.ptdf(quantities) * sign[:, None]
        rows, upper = [], []
        for quantity, factors, room in zip(quantities.tolist(), at_buses, room_mw, strict=True):
            (places, values), now = self._linear(case, factors, change_mw)
            rows.append((np.append(places, self._excess_column(case.stage, quantity)), np.append(values, -1.0)))
            upper.append(room + now)
        self._program.add_rows(-np.inf, upper, rows)

    def add_cut(self, case: DispatchCase, cut: BendersCut, change_mw: Floats) -> None:
        controls, scale = self._controls, np.abs(cut.weights).max()
        # A reference's limits are among the quantities, so its room is its margin; a load's is what is not yet shed.
        constant = controls.is_shedding | np.isin(controls.control, case.references)
        gain, weights = cut.gain / scale, cut.weights / scale
        at_buses, at_moves, size = self._hand_back(case, gain, change_mw)
        at_buses += weights @ case.ptdf(cut.quantities)
        (places, values), now = self._linear(case, at_buses, change_mw, at_moves - gain * controls.is_shedding)
        varying = np.flatnonzero(~constant & (gain != 0))
        if case.number not in self._allowance:
            price = np.array([controls.price_unit])
            self._allowance[case.number] = int(self._program.add_columns(price, 0.0, np.inf)[0])
        excess = [self._excess_column(AFTER, quantity) for quantity in cut.quantities.tolist()]
        row = (
            np.concatenate([places, self._room_columns()[varying], excess, [self._allowance[case.number]]]),
            np.concatenate([values, gain[varying], -np.abs(weights), [-1 / scale]]),
        )
        upper = cut.bound / scale - weights @ cut.values - size + now - (gain * controls.margin_mw)[constant].sum()
        self._program.add_rows(-np.inf, upper, [row])

    def _hand_back(self, case: DispatchCase, gain: Floats, change_mw: Floats) -> tuple[Floats, Floats, float]:
        """The part of a cut for references that hand back their pick-up: weight x (output after - output before).

        It is given at the buses, at the moves, and as its value at this change without what those moves add.
        """
        controls, count = self._controls, len(self._controls.units)
        picked = case.pick_up_mw(change_mw)[controls.units]
        weight = gain[count : 2 * count] * (picked > 0) - gain[:count] * (picked < 0)
        used = np.flatnonzero(weight)
        at_buses = weight[used] @ case.ptdf(len(self._network.topology.branch_on) + controls.units[used])
        at_moves = np.concatenate([-weight, weight, np.zeros(len(controls.loads))])
        return at_buses, at_moves, float(weight @ (picked + change_mw[controls.units]))

    def _linear(
        self, case: DispatchCase, at_buses: Floats, change_mw: Floats, more: Floats | float = 0.0
    ) -> tuple[Entries, float]:
        """A quantity's change in terms of the columns, with `more` added at the moves; and its size at this change."""
        controls, network = self._controls, self._network
        at_controls = case.at_controls(at_buses)
        otherwise = at_controls - at_buses[network.topology.bus_of[controls.bus]]
        at_angles = network.leaving(network.across(at_buses))[self._buses]
        values = np.append(otherwise[controls.control] * controls.sign + more, at_angles)
        places = np.flatnonzero(np.abs(values) > _ROUNDING)
        return (places, values[places]), float(at_controls @ change_mw)

    def _excess_column(self, stage: int, quantity: int) -> int:
        """A generator has one excess for both stages: what it must exceed now, it will after an outage too."""
        key = (stage if quantity < len(self._network.topology.branch_on) else NOW, quantity)
        if key not in self._excess:
            price = self._controls.excess_price(np.array([quantity]))
            self._excess[key] = int(self._program.add_columns(price, 0, np.inf)[0])
        return self._excess[key]

    def _room_columns(self) -> Ints:
        """Per move of a unit, how far it could go after an outage: within its margin, and within its range."""
        if self._room is None:
            controls, count = self._controls, 2 * len(self._controls.units)
            self._room = self._program.add_columns(np.zeros(count), 0.0, controls.margin_mw[:count])
            limited = np.flatnonzero(~controls.is_reference[controls.control[:count]])
            ones = np.array([1.0, 1.0, -1.0])
            rows = [(np.array([self._room[move], move, (move + count // 2) % count]), ones) for move in limited]
            self._program.add_rows(-np.inf, controls.range_mw(controls.no_change())[limited], rows)
        return self._room

    def solve(self, bounds: DispatchBounds) -> MasterSolution:
        self._values = values = self._program.solve()
        excess = np.zeros_like(bounds.upper)
        for place, column in self._excess.items():
            excess[place] = max(values[column], 0.0)
        excess[AFTER, bounds.branch_count :] = excess[NOW, bounds.branch_count :]
        moves = np.where(values[self._moves] > _ROUNDING, values[self._moves], 0.0)
        allowance = {number: values[column] for number, column in self._allowance.items()}
        return MasterSolution(self._controls.change_of(moves), excess, allowance)
