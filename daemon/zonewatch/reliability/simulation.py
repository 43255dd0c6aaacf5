"""One piece of a Monte Carlo study: failures are drawn, and laid on the load points that their effects name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zonewatch.grid.arrays import Floats, Ints, spans
from zonewatch.reliability.curves import HOURS, LoadCurves
from zonewatch.reliability.effects import WAITS, EffectAnalysis, FailureEffects, outage_hours
from zonewatch.reliability.failures import RUN_H, RUN_YEARS, Failures, sampled_failures, sequential_failures
from zonewatch.reliability.network import HOURS_PER_YEAR
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.tree import Tree

BATCH_SIZE = 100_000
"""About so many numbers in the longest array of a batch of runs: they stay in the cache, and memory does not grow."""
BATCHES_PER_PIECE = 20
MAX_RUNS_PER_PIECE = 1000


class Piece(NamedTuple):
    number: int
    runs: int


@dataclass(frozen=True, eq=False)
class Tally:
    years: Floats
    """Per year, five rows: customers interrupted, customer hours, kWh lost, cost, and customers hit at least once."""
    sums: Floats
    """Per load point, five rows: interruptions, hours, years in which it was hit, kWh lost and kW interrupted."""
    squares: Floats
    """Per load point, the sums over the runs of the squares of the first two."""


class _Interruptions(NamedTuple):
    """By load point, and for each in order of time."""

    point: Ints
    start_h: Floats
    hours: Floats


class MonteCarloModel:
    """The failing components and their effects, which all pieces of a study share."""

    def __init__(self, tree: Tree, effects: FailureEffects, options: ReliabilityOptions, sequential: bool) -> None:
        network = tree.network
        self.points, self.seed, self.sequential = network.points, options.seed, sequential
        self.curves = LoadCurves(network) if sequential and network.curves else None
        failing = (network.components.failures_per_yr > 0) & (effects.size[effects.zone] > 0)
        self.components, self._zone = network.components.take(failing), effects.zone[failing]
        self._size, self._point = effects.size, effects.point
        self._level, self._wait = np.zeros(HOURS, dtype=np.intp), effects.wait[None]
        if self.curves and np.isfinite(tree.capacity_mw).any():
            self._level, loads = self.curves.levels(options.load_levels)
            self._wait = np.array([EffectAnalysis(tree, load_mw).effects().wait for load_mw in loads])
        hours, counts = outage_hours(self.components, options)
        self._counts = counts.ravel()
        self.can_interrupt = bool((counts * effects.onto_components(np.ones(len(self.points)))[failing]).any())
        self._switched_h = np.where(hours < self.components.repair_h[:, None], hours, np.nan).ravel()

    @property
    def runs_per_piece(self) -> int:
        return min(BATCHES_PER_PIECE * self.runs_per_batch, MAX_RUNS_PER_PIECE)

    @property
    def runs_per_batch(self) -> int:
        pairs = float(RUN_YEARS * self.components.failures_per_yr @ self._size[self._zone])
        return max(int(BATCH_SIZE // max(pairs, len(self.components), len(self.points))), 1)

    def interruptions(self, failures: Failures) -> _Interruptions:
        """Whether to switch or to wait is decided on the mean repair time, since the real one is not yet known."""
        zone = self._zone[failures.component]
        size = self._size[zone]
        pair = spans((np.cumsum(self._size) - self._size)[zone], size)
        point = self._point[pair]
        order = np.argsort(point.astype(np.min_scalar_type(len(self.points))), kind="stable")
        failure = np.repeat(np.arange(len(zone)), size)[order]
        level = self._level[failures.start_h.astype(np.intp) % HOURS]
        cell = failures.component[failure] * WAITS + self._wait[level[failure], pair[order]]
        hours = self._switched_h[cell]
        hours = np.where(np.isnan(hours), failures.repair_h[failure], hours)
        counts = slice(None) if self._counts.all() else self._counts[cell]
        return _Interruptions(point[order][counts], failures.start_h[failure][counts], hours[counts])


def simulate_piece(model: MonteCarloModel, piece: Piece) -> Tally:
    """Its random numbers depend only on the seed and its number, not on who runs it."""
    random, size = np.random.default_rng([model.seed, piece.number]), model.runs_per_batch
    return joined(_batch(model, min(size, piece.runs - done), random) for done in range(0, piece.runs, size))


def joined(tallies: Iterable[Tally]) -> Tally:
    years: list[Floats] = []
    sums = squares = np.zeros(1)
    for tally in tallies:
        years.append(tally.years)
        sums, squares = sums + tally.sums, squares + tally.squares
    return Tally(np.concatenate(years, axis=1), sums, squares)


def _batch(model: MonteCarloModel, runs: int, random: np.random.Generator) -> Tally:
    points, years = model.points, runs * RUN_YEARS
    if not len(model.components):
        return Tally(np.zeros((5, years)), np.zeros((5, len(points))), np.zeros((2, len(points))))
    draw = sequential_failures if model.sequential else sampled_failures
    point, start_h, hours = model.interruptions(draw(model.components, runs, random))
    year = np.minimum((start_h / HOURS_PER_YEAR).astype(np.intp), years - 1)
    point_run = point * runs + year // RUN_YEARS
    hit = np.diff(point * years + year, prepend=-1) > 0
    count = np.ones(len(point))
    if model.sequential:
        overlap_h = _overlap_h(point_run, start_h, hours)
        count[overlap_h > 0] = 0
        start_h, hours = start_h + overlap_h, np.maximum(hours - overlap_h, 0)
    load_kw = 1e3 * points.average_mw[point]
    kw, kwh = load_kw * count, load_kw * hours
    if model.curves:
        kw *= model.curves.factor(point, start_h)
        kwh = load_kw * (model.curves.integral_h(point, start_h + hours) - model.curves.integral_h(point, start_h))
    cost = np.nan_to_num(points.cost_per_kw)[point] * kw + np.nan_to_num(points.cost_per_kwh)[point] * kwh
    customers = points.customers.astype(np.float64)[point]
    by_run = np.array([np.bincount(point_run, x, len(points) * runs) for x in (count, hours)])
    by_run = by_run.reshape(2, len(points), runs)
    per_year = (customers * count, customers * hours, kwh, cost, customers * hit)
    return Tally(
        years=np.array([np.bincount(year, x, years) for x in per_year], dtype=np.float64),
        sums=np.array([*by_run.sum(axis=2), *(np.bincount(point, x, len(points)) for x in (hit, kwh, kw))]),
        squares=(by_run**2).sum(axis=2),
    )


def _overlap_h(point_run: Ints, start_h: Floats, hours: Floats) -> Floats:
    """How much longer each load point is still out from earlier failures when an interruption starts.

    The histories of all load points and runs are laid end to end, so that one running maximum serves them all.
    """
    begin_h = start_h % RUN_H + point_run * (RUN_H + hours.max(initial=0) + 1)
    overlap_h = np.zeros(len(hours))
    overlap_h[1:] = np.maximum.accumulate(begin_h + hours)[:-1] - begin_h[1:]
    return np.maximum(overlap_h, 0)
