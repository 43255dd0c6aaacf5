"""Load curves over the year: the energy that an outage loses, and the load that a transfer must carry."""

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.reliability.network import HOURS_PER_YEAR, RadialNetwork

HOURS = int(HOURS_PER_YEAR)


class LoadCurves:
    def __init__(self, network: RadialNetwork) -> None:
        self._points = network.points
        rows = {name: row for row, name in enumerate(["", *network.curves])}
        self._row = np.array([rows[name] for name in self._points.curve], dtype=np.intp)
        factors = np.array([np.resize(curve, HOURS) for curve in (np.ones(1), *network.curves.values())])
        self._factor = factors / factors.mean(axis=1, keepdims=True)
        self._before = np.cumsum(self._factor, axis=1) - self._factor

    def factor(self, point: Ints, time_h: Floats) -> Floats:
        return np.asarray(self._factor[self._row[point], time_h.astype(np.intp) % HOURS])

    def integral_h(self, point: Ints, time_h: Floats) -> Floats:
        """The energy that a load point has drawn up to a time, in hours of its average load."""
        whole = time_h.astype(np.intp)
        row, hour = self._row[point], whole % HOURS
        return np.asarray(whole - hour + self._before[row, hour] + (time_h - whole) * self._factor[row, hour])

    def levels(self, max_levels: int) -> tuple[Ints, list[Floats]]:
        """Hours in equal bands of total load: each hour's band, and each band's highest load at every load point."""
        points = self._points
        total_mw = np.bincount(self._row, points.average_mw, len(self._factor)) @ self._factor
        edges = np.linspace(total_mw.min(), total_mw.max(), max_levels + 1)[1:-1]
        bands, band = np.unique(np.searchsorted(edges, total_mw), return_inverse=True)
        highest = [self._factor[:, band == number].max(axis=1)[self._row] for number in range(len(bands))]
        return band, [np.where(self._row > 0, points.average_mw * factor, points.peak_mw) for factor in highest]
