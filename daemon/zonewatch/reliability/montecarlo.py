"""Monte Carlo: simulate until the means are known well enough, and say how well."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.reliability.failures import RUN_YEARS
from zonewatch.reliability.indices import LoadPointOutages, ratio
from zonewatch.reliability.network import HOURS_PER_YEAR, LoadPoints
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.simulation import MonteCarloModel, Piece, Tally, joined, simulate_piece

STOP_ON = ("saifi", "saidi_h", "ens_kwh")
PERCENTILES = (5, 25, 50, 75, 95, 99)
MAX_GROWTH = 10
"""One round multiplies the years by at most this, as an early estimate of the variance is rough."""
MAX_PIECES = 200
"""In one round, whose tallies are all held until it ends."""


@dataclass(frozen=True, eq=False)
class Simulation:
    points: LoadPoints
    tally: Tally
    options: ReliabilityOptions
    can_fail: bool

    @property
    def years(self) -> int:
        return int(self.tally.years.shape[1])

    @property
    def runs(self) -> int:
        return self.years // RUN_YEARS

    @property
    def outages(self) -> LoadPointOutages:
        return LoadPointOutages(self.points, *(self.tally.sums / self.years))

    @cached_property
    def by_year(self) -> dict[str, Floats]:
        interrupted, hours, kwh, cost, hit = self.tally.years
        served = self.points.customers.sum()
        shares = {"saifi": interrupted, "saidi_h": hours, "hit": hit, "aens_kwh": kwh}
        by_year = {name: ratio(values, served) for name, values in shares.items()}
        return by_year | {"ens_kwh": kwh, "cost_per_yr": cost if self.points.priced.any() else cost * np.nan}

    @cached_property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """Each index's mean and standard error. A ratio x/y varies as (x - y mean(x)/mean(y)) / mean(y) does."""
        runs = {name: values.reshape(-1, RUN_YEARS).mean(axis=1) for name, values in self.by_year.items()}
        for name, above, below in (("caidi_h", "saidi_h", "saifi"), ("caifi", "saifi", "hit")):
            mean = ratio(runs[above].mean(), runs[below].mean())
            runs[name] = mean + ratio(runs[above] - mean * runs[below], runs[below].mean())
        del runs["hit"]
        runs["asui"] = runs["saidi_h"] / HOURS_PER_YEAR
        runs["asai"] = 1 - runs["asui"]
        return {name: (float(x.mean()), float(x.std(ddof=1)) / math.sqrt(self.runs)) for name, x in runs.items()}

    @property
    def cov(self) -> float:
        """The largest coefficient of variation of the means; infinite while what can happen has not been seen."""
        if self.can_fail and not self.tally.sums[0].any():
            return math.inf
        return max((error / mean for mean, error in map(self.estimates.__getitem__, STOP_ON) if mean > 0), default=0.0)

    @property
    def converged(self) -> bool:
        return self.cov <= self.options.target_cov

    def _interval(self, mean: Any, error: Any) -> Floats:
        half = stdtrit(self.runs - 1, (1 + self.options.confidence) / 2) * error
        return np.stack([np.maximum(mean - half, 0), mean + half], axis=-1)

    @property
    def intervals(self) -> dict[str, Floats]:
        return {name: self._interval(*estimate) for name, estimate in self.estimates.items()}

    @property
    def point_intervals(self) -> dict[str, Floats]:
        mean = self.tally.sums[:2] / self.runs
        error = np.sqrt(np.maximum(self.tally.squares / self.runs - mean**2, 0) / (self.runs - 1))
        count, hours = self._interval(mean / RUN_YEARS, error / RUN_YEARS)
        return {"saifi_interval": count, "saidi_h_interval": hours}

    @property
    def distribution(self) -> dict[str, dict[str, float]]:
        """How single years spread: the standard deviation and some percentiles."""
        names = [f"p{percent}" for percent in PERCENTILES]
        return {
            name: {"std": float(years.std(ddof=1)), **dict(zip(names, np.percentile(years, PERCENTILES), strict=True))}
            for name in (*STOP_ON, "cost_per_yr")
            if np.isfinite(years := self.by_year[name]).all()
        }

    def record(self) -> dict[str, Any]:
        return {
            "years": self.years,
            "seed": self.options.seed,
            "cov": self.cov,
            "converged": self.converged,
            "confidence": self.options.confidence,
            "intervals": self.intervals,
            "distribution": self.distribution,
        }


def simulate(
    model: MonteCarloModel, options: ReliabilityOptions, years: int | None = None, runner: Runner = IN_PROCESS
) -> Simulation:
    """For so many years, or else until the target is met. Each round's length follows from the results so far."""
    max_runs = math.ceil((years or options.max_years) / RUN_YEARS)
    wanted = max_runs if years else min(math.ceil(options.min_years / RUN_YEARS), max_runs)
    size, done, number = model.runs_per_piece, 0, 0
    tallies: list[Tally] = []
    while True:
        starts = range(done, wanted, size)[:MAX_PIECES]
        pieces = [Piece(number + place, min(size, wanted - start)) for place, start in enumerate(starts)]
        tallies = [joined(tallies + runner.map(simulate_piece, model, pieces))]
        result = Simulation(model.points, tallies[0], options, model.can_interrupt)
        done, number = result.runs, number + len(pieces)
        if done == wanted:
            if done == max_runs or result.converged:
                return result
            # The variance of a mean falls as 1/n. A twentieth more makes it likely that this round is the last.
            wanted = min(math.ceil(done * min(1.05 * (result.cov / options.target_cov) ** 2, MAX_GROWTH)), max_runs)
