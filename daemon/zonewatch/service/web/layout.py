"""Positions for the buses of a diagram, where the model has none or only some."""

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints

_ROUNDS = 150


def place(given: Floats, ends: Ints) -> Floats:
    """[bus, x and y]. `given` has NaN where the model is silent, and `ends` is [link, its two buses]."""
    count = len(given)
    linked = np.zeros((count, count), dtype=bool)
    linked[ends[:, 0], ends[:, 1]] = linked[ends[:, 1], ends[:, 0]] = True
    known = np.isfinite(given).all(axis=1)
    if count < 2:
        return np.zeros((count, 2))
    if 4 * len(np.unique(given[known], axis=0)) <= max(count, 4):
        return _pushed_apart(_least_stress(_hops(linked)))
    # Each of the others goes to the mean of its neighbours; the faint pull of all the rest holds islands too.
    pull = linked + 1e-6
    laplacian, points = np.diag(pull.sum(axis=1)) - pull, given.copy()
    points[~known] = np.linalg.solve(laplacian[~known][:, ~known], pull[~known][:, known] @ given[known])
    return _fanned_out(points)


def _hops(linked: Bools) -> Floats:
    """Shortest paths, by Floyd and Warshall. Links at a busy bus are longer, which makes room around it."""
    degree = linked.sum(axis=1)
    hops = np.where(linked, np.sqrt(degree[:, None] + degree), np.inf)
    np.fill_diagonal(hops, 0.0)
    for via in range(len(hops)):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    return np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 2, hops)


def _least_stress(hops: Floats) -> Floats:
    """Minimise sum w (|x_i - x_j| - d)^2 with w = 1/d^2 by majorisation, from classical scaling.

    Each round solves L_w X' = L_z(X) X, where L_z is the Laplacian of the weights w d / |x_i - x_j|.
    """
    count = len(hops)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + np.random.default_rng(0).normal(0, 0.1, (count, 2))
    weight = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
    for _ in range(_ROUNDS):
        pull = weight * hops / np.maximum(_distances(points), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return np.asarray(points)


def _pushed_apart(points: Floats) -> Floats:
    """Stress leaves buses with the same neighbours almost on one spot. Each needs room for its breakers and name."""
    least = 0.6 * np.ptp(points, axis=0).max() / np.sqrt(len(points))
    for _ in range(_ROUNDS // 3):
        distances = _distances(points) + np.eye(len(points)) * least
        push = np.maximum(least / np.maximum(distances, 1e-9) - 1, 0) / 4
        points = points + push.sum(axis=1)[:, None] * points - push @ points
    return points


def _fanned_out(points: Floats) -> Floats:
    """Buses on one spot, as those of a substation often are, go on a small ring around it."""
    radius = (np.ptp(points, axis=0).max() or 1.0) / (5 * np.sqrt(len(points)))
    first = (_distances(points) < radius / 100).argmax(axis=1)
    points = points.copy()
    for spot in np.flatnonzero(np.bincount(first) > 1):
        rows = np.flatnonzero(first == spot)
        angle = 2 * np.pi * np.arange(len(rows)) / len(rows)
        points[rows] += radius * np.column_stack([np.cos(angle), np.sin(angle)])
    return points


def _distances(points: Floats) -> Floats:
    z = points[:, 0] + 1j * points[:, 1]
    return np.asarray(np.abs(z[:, None] - z))
