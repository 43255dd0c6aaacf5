"""Expected outages, by adding up the effects of all single failures (Billinton and Allan's method for radial feeders).

A load point that the components k interrupt, each with rate f_k and for r_k hours, has f = sum(f_k) and
U = sum(f_k r_k). Failures are independent, so it gets through a year untouched with probability exp(-f).
"""

from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats, Texts
from zonewatch.reliability.effects import WAITS, FailureEffects, outage_hours
from zonewatch.reliability.indices import LoadPointOutages, ratio
from zonewatch.reliability.network import Components, LoadPoints, RadialNetwork
from zonewatch.reliability.options import ReliabilityOptions


def yearly(components: Components, options: ReliabilityOptions) -> tuple[Floats, Floats]:
    """Per component and wait, the interruptions and the hours a year of a load point that it reaches."""
    hours, counts = outage_hours(components, options)
    rate = components.failures_per_yr[:, None] * counts
    return rate, rate * hours


def expected_outages(network: RadialNetwork, effects: FailureEffects, options: ReliabilityOptions) -> LoadPointOutages:
    points = network.points
    count, hours = (effects.onto_points(values, len(points)) for values in yearly(network.components, options))
    load_kw = 1e3 * points.average_mw
    return LoadPointOutages(points, count, hours, -np.expm1(-count), load_kw * hours, load_kw * count)


def weights(points: LoadPoints) -> dict[str, tuple[Floats, Floats]]:
    """For each index that is a plain sum: per load point, what one interruption adds and what one hour adds."""
    share, nothing = ratio(points.customers, points.customers.sum()), np.zeros(len(points))
    load_kw = 1e3 * points.average_mw
    unpriced = 0.0 if points.priced.any() else np.nan
    per_kw, per_kwh = (np.nan_to_num(price) + unpriced for price in (points.cost_per_kw, points.cost_per_kwh))
    return {
        "saifi": (share, nothing),
        "saidi_h": (nothing, share),
        "ens_kwh": (nothing, load_kw),
        "cost_per_yr": (load_kw * per_kw, load_kw * per_kwh),
    }


def contributions(
    effects: FailureEffects, rate: Floats, hours: Floats, weighted: dict[str, tuple[Floats, Floats]]
) -> dict[str, Any]:
    """Per component, its part of each of those indices."""
    return {
        name: (rate * effects.onto_components(each) + hours * effects.onto_components(hourly)).sum(axis=1)
        for name, (each, hourly) in weighted.items()
    }


def worst_components(network: RadialNetwork, effects: FailureEffects, hours: Floats) -> Texts:
    """Per load point, the component that costs it most hours; None where nothing does."""
    cell_hours, cell_component = _largest(effects.component_cell.ravel(), hours.ravel(), len(effects.size) * WAITS)
    point_hours, pair = _largest(effects.point, cell_hours[effects.cell], len(network.points))
    worst = np.full(len(network.points), None, dtype=object)
    hit = point_hours > 0
    worst[hit] = network.components.id[cell_component[effects.cell[pair[hit]]] // WAITS]
    return worst


def _largest(group: Any, values: Floats, count: int) -> tuple[Floats, Any]:
    """Per group, its largest value and where that stands."""
    largest, place = np.zeros(count), np.zeros(count, dtype=np.intp)
    np.maximum.at(largest, group, values)
    best = np.flatnonzero(values == largest[group])
    place[group[best]] = best
    return largest, place
