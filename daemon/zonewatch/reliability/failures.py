"""Random failures over runs of years: by counts, or as each component's life of working and being repaired."""

from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.reliability.network import HOURS_PER_YEAR, Components

RUN_YEARS = 10
"""Runs are independent of each other, which years in a row are not. Confidence intervals come from their means."""
RUN_H = RUN_YEARS * HOURS_PER_YEAR


class Failures(NamedTuple):
    component: Ints
    start_h: Floats
    """From the start of the first run, in rising order."""
    repair_h: Floats


def sampled_failures(components: Components, runs: int, random: np.random.Generator) -> Failures:
    """A Poisson number of failures of each component, scattered over the years."""
    component = np.repeat(np.arange(len(components)), random.poisson(components.failures_per_yr * runs * RUN_YEARS))
    random.shuffle(component)
    start_h = np.sort(random.uniform(0, runs * RUN_H, len(component)))
    return Failures(component, start_h, _Weibull(components.repair_h, components.repair_shape).draw(component, random))


def sequential_failures(components: Components, runs: int, random: np.random.Generator) -> Failures:
    """Each component works and is repaired by turns, so that it fails failures_per_yr times a year in the long run.

    A run starts at a random moment of a long life. Starting with all new would hide the failures of ageing equipment.
    """
    cycle_h = HOURS_PER_YEAR / components.failures_per_yr
    working = _Weibull(cycle_h - components.repair_h, components.failure_shape)
    repair = _Weibull(components.repair_h, components.repair_shape)
    component = np.tile(np.arange(len(components)), runs)
    run_start_h = np.repeat(np.arange(runs) * RUN_H, len(components))
    clock_h = working.remaining(component, random)
    down = np.flatnonzero(random.random(len(component)) < (components.repair_h / cycle_h)[component])
    clock_h[down] = repair.remaining(component[down], random) + working.draw(component[down], random)
    found = []
    while len(component):
        within = clock_h < RUN_H
        component, run_start_h, clock_h = component[within], run_start_h[within], clock_h[within]
        repair_h = repair.draw(component, random)
        found.append((component, run_start_h + clock_h, repair_h))
        clock_h = clock_h + repair_h + working.draw(component, random)
    component, start_h, repair_h = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(start_h)
    return Failures(component[order], start_h[order], repair_h[order])


class _Weibull:
    """Times with P(T > t) = exp(-(t / scale)^shape), whose mean is scale Gamma(1 + 1/shape)."""

    def __init__(self, mean_h: Floats, shape: Floats) -> None:
        self._power = 1 / shape
        self._scale_h = mean_h / gamma(1 + self._power)

    def draw(self, rows: Ints, random: np.random.Generator) -> Floats:
        return np.asarray(self._scale_h[rows] * random.standard_exponential(len(rows)) ** self._power[rows])

    def remaining(self, rows: Ints, random: np.random.Generator) -> Floats:
        """What is left at a random moment: a uniform share of a time that is drawn in proportion to its length."""
        power = self._power[rows]
        return np.asarray(self._scale_h[rows] * random.standard_gamma(1 + power) ** power * random.random(len(rows)))
