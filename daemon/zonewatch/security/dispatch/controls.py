"""The controls of redispatch: which units may move and which loads may be shed, how far, and at what price.

A change is one number per generator and then per load: the MW more that it leaves in the grid. The programs work with
moves, which are never negative: each unit up, each unit down, and each load shed.
"""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import Problem, raise_if_any
from zonewatch.security.dc.flow import DcFlow
from zonewatch.security.dispatch.costs import Costs
from zonewatch.security.dispatch.options import DispatchOptions

_SHED_OVER_WEIGHT = 1000.0
_LATER_SHED_OVER_WEIGHT = 50.0
_LATER_MOVE_OVER_WEIGHT = 0.02
_PREFERENCE_STEP, _PREFERENCE_SPAN = 10.0, 1000.0
_MIN_WEIGHT_SHARE = 0.01
_UNBOUNDED_MW = 1e6
_UNIT_OVER_OVERLOAD = 10.0


class Controls:
    def __init__(self, flow: DcFlow, options: DispatchOptions, allow_present: bool = False) -> None:
        """`allow_present` is for a live grid: a unit that is beyond its limits now may stay where it is."""
        self.snapshot, self.options = flow.snapshot, options
        topology, grid = flow.snapshot.topology, flow.snapshot.grid
        generators = grid.generators
        self.start_mw, self.costs = flow.generation_mw, Costs(grid)
        self.is_reference: Bools = np.isin(np.arange(len(generators)), topology.reference_generator)
        self.movable: Bools = topology.generator_on & generators.dispatchable
        self.units: Ints = np.flatnonzero(self.movable | self.is_reference)
        self._set_ranges(allow_present)
        self._check_ranges()
        self._choose_loads()
        self.control: Ints = np.concatenate([self.units, self.units, len(generators) + self.loads])
        self.sign: Floats = np.repeat([1.0, -1.0, 1.0], [len(self.units), len(self.units), len(self.loads)])
        self.is_shedding: Bools = self.control >= len(generators)
        """These three are per move."""
        self.bus: Ints = np.append(generators.bus, grid.loads.bus)
        """Per generator and load."""
        self.weight = self._weights()
        self._set_prices()
        if options.objective == "cost":
            self._check_costs()

    def _set_ranges(self, allow_present: bool) -> None:
        generators, start = self.snapshot.grid.generators, self.start_mw
        self.p_min_mw = np.clip(generators.p_min_mw, -_UNBOUNDED_MW, _UNBOUNDED_MW)
        self.p_max_mw = np.clip(generators.p_max_mw, -_UNBOUNDED_MW, _UNBOUNDED_MW)
        if allow_present:
            # A metered reference also covers the losses, which the DC model does not see but which use up its range.
            self.p_max_mw = self.p_max_mw - np.maximum(self.snapshot.p_mw.generators - start, 0.0) * self.is_reference
        stays = ~self.movable | allow_present
        self.p_min_mw = np.where(stays, np.minimum(self.p_min_mw, start), self.p_min_mw)
        self.p_max_mw = np.where(stays, np.maximum(self.p_max_mw, start), self.p_max_mw)
        held = np.clip(start, self.p_min_mw, self.p_max_mw)
        self.lowest_mw: Floats = np.where(generators.must_run | ~self.movable, held, self.p_min_mw)
        self.highest_mw: Floats = np.where(self.movable, self.p_max_mw, held)
        size = np.where(generators.p_max_mw > 0, generators.p_max_mw, -generators.p_min_mw)
        usual = self.options.margin_pct / 100 * np.where(np.isfinite(size), size, np.abs(start))
        margin = np.where(np.isnan(generators.margin_mw), usual, generators.margin_mw) * self.movable
        self._margins_mw = np.append(margin[self.units], (margin * ~generators.must_run)[self.units])

    def _check_ranges(self) -> None:
        ids, least, most = self.snapshot.grid.generators.id, self.p_min_mw, self.p_max_mw
        raise_if_any(
            Problem(
                f"its least power, {least[row]:g} MW, is above its greatest, {most[row]:g} MW",
                place=f"generator {ids[row]}",
                remedy="Correct its limits, or open it with --open.",
            )
            for row in np.flatnonzero(self.movable & (least > most))
        )

    def _choose_loads(self) -> None:
        loads, policy = self.snapshot.grid.loads, self.options.shedding
        self.unlisted = policy == "auto" and not loads.sheddable.any()
        """Whether loads may be shed though nobody said so. That has a price after an outage too."""
        allowed = (loads.sheddable | (policy == "all") | self.unlisted) & (policy != "none")
        self.loads: Ints = np.flatnonzero(allowed & self.snapshot.topology.load_on & (self.snapshot.p_mw.loads > 0))

    def _weights(self) -> Floats:
        """Per generator: by the order of preference if there is one, or else by the cost of its next MW."""
        preference: Ints = self.snapshot.grid.generators.preference
        if self.options.equal_weights or not self.movable.any():
            return np.ones(len(preference))
        if preference[self.movable].any():
            ranks, rank = np.unique(np.where(preference > 0, preference, preference.max() + 1), return_inverse=True)
            return np.asarray(min(_PREFERENCE_STEP, _PREFERENCE_SPAN ** (1 / max(len(ranks) - 1, 1))) ** rank)
        slope = np.abs(self.costs.per_mwh(self.start_mw))
        if not slope[self.movable & self.costs.known].any():
            return np.ones(len(preference))
        mean = slope[self.movable & self.costs.known].mean()
        return np.asarray(np.where(self.costs.known, np.maximum(slope, _MIN_WEIGHT_SHARE * mean), mean))

    def _set_prices(self) -> None:
        """Shedding comes last: its prices keep their proportions, but are raised far above any unit's."""
        own = self.snapshot.grid.loads.shed_cost_per_mwh[self.loads]
        usual = self.options.shed_cost_per_mwh
        prices = np.where(np.isnan(own), usual, own)
        prices = np.maximum(prices, _MIN_WEIGHT_SHARE * (prices.max(initial=0.0) or usual))
        dearest = self.weight[self.units].max(initial=1e-6)
        if self.options.objective == "cost":
            dearest = max(dearest, np.abs(self.costs.per_mwh(self.start_mw))[self.units].max(initial=0.0))
        cheapest, highest = (prices.min(), prices.max()) if len(prices) else (usual, usual)
        scale = max(1.0, _SHED_OVER_WEIGHT * dearest / cheapest)
        self.shed_price: Floats = scale * prices
        """Per load that may be shed."""
        self._overload_price = float(self.options.overload_weight * scale * highest)
        self.price_unit = float(dearest)
        weight = self.weight[self.units] / self.weight[self.units].max(initial=1e-6)
        relative_price = np.minimum(prices / cheapest, _SHED_OVER_WEIGHT / _LATER_SHED_OVER_WEIGHT)
        later_shedding = _LATER_SHED_OVER_WEIGHT * relative_price
        self.later_price: Floats = np.append(np.tile(_LATER_MOVE_OVER_WEIGHT * weight, 2), later_shedding)
        """Per move in a plan, in price units. The dispatch is charged for them only where loads are `unlisted`."""

    def _check_costs(self) -> None:
        ids, remedy = self.snapshot.grid.generators.id, "Give it one, or use --objective deviation."
        raise_if_any(
            Problem(f"least cost needs {need}", place=f"generator {name}", remedy=remedy)
            for need, lacking in (("a cost", ~self.costs.known), ("a convex cost curve", self.costs.concave))
            for name in ids[self.movable & lacking]
        )

    def excess_price(self, quantities: Ints) -> Floats:
        """Per MW beyond the bound of each quantity. A branch can bear an overload for a while; a unit cannot."""
        is_unit = quantities >= len(self.snapshot.grid.branches)
        return self._overload_price * np.where(is_unit, _UNIT_OVER_OVERLOAD, 1.0)

    def reach_mw(self) -> tuple[Floats, Floats]:
        """Per unit, the least and the greatest change now.

        A reference passes its limits only as far as it must to balance its island, when all else there is at its own.
        """
        topology, units = self.snapshot.topology, self.units
        low, high = ((limit - self.start_mw)[units] for limit in (self.lowest_mw, self.highest_mw))
        island, count = topology.island[self.bus], len(topology.reference_bus)
        at, leads = island[units], self.is_reference[units]
        sheddable = np.bincount(island[len(self.start_mw) + self.loads], self.snapshot.p_mw.loads[self.loads], count)
        at_most = -np.bincount(at, low * ~leads, count)[at]
        at_least = -(np.bincount(at, high * ~leads, count) + sheddable)[at]
        return np.where(leads, np.minimum(low, at_most), low), np.where(leads, np.maximum(high, at_least), high)

    def no_change(self) -> Floats:
        return np.zeros(len(self.bus))

    def change_of(self, moves_mw: Floats) -> Floats:
        return np.bincount(self.control, self.sign * moves_mw, len(self.bus)).astype(np.float64)

    def output_mw(self, change_mw: Floats) -> Floats:
        return np.asarray(self.start_mw + change_mw[: len(self.start_mw)])

    def shed_mw(self, change_mw: Floats) -> Floats:
        """Per load of the model."""
        return change_mw[len(self.start_mw) :]

    def applied(self, change_mw: Floats) -> Snapshot:
        """The snapshot after a change. A load that is shed keeps its power factor."""
        p_mw, q_mvar, shed = self.snapshot.p_mw, self.snapshot.q_mvar, self.shed_mw(change_mw)
        kept = 1 - shed / np.where(shed > 0, p_mw.loads, 1.0)
        return replace(
            self.snapshot,
            p_mw=replace(p_mw, generators=self.output_mw(change_mw), loads=p_mw.loads * kept),
            q_mvar=replace(q_mvar, loads=q_mvar.loads * kept),
        )

    @property
    def margin_mw(self) -> Floats:
        """Per move, the most that it may be after an outage."""
        return np.append(self._margins_mw, self.snapshot.p_mw.loads[self.loads])

    def range_mw(self, change_mw: Floats) -> Floats:
        """Per move, how far it can go from a dispatch before its unit is at a limit, or its load is all shed."""
        output, left = self.output_mw(change_mw), self.snapshot.p_mw.loads - self.shed_mw(change_mw)
        up, down = self.p_max_mw - output, output - self.p_min_mw
        return np.concatenate([up[self.units], down[self.units], left[self.loads]])

    def cost_per_h(self, change_mw: Floats) -> float | None:
        """Of the running units; None unless all that can move have a cost."""
        counted = self.snapshot.topology.generator_on & self.costs.known
        if (self.movable & ~self.costs.known).any() or not counted.any():
            return None
        return float(self.costs.per_h(self.output_mw(change_mw))[counted].sum())

    def price_of(self, change_mw: Floats) -> float:
        """What the objective charges for a change: the weighted deviation or the rise in cost, and the shedding."""
        shedding, output = self.shed_price @ self.shed_mw(change_mw)[self.loads], self.output_mw(change_mw)
        if self.options.objective == "cost":
            return float(shedding + (self.costs.per_h(output) - self.costs.per_h(self.start_mw)).sum())
        return float(shedding + self.weight @ np.abs(output - self.start_mw))
