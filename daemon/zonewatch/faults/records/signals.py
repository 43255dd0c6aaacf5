"""The voltages and currents at one line end, and their phasors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats

MAX_POINTS_SHOWN = 600


@dataclass(frozen=True, eq=False)
class Signals:
    """Primary values by phase and sample, with currents into the line. Voltages that are unknown are zero."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    frequency_hz: float
    origin: datetime | None = None
    """The clock's reading at time zero."""

    @property
    def cycle_s(self) -> float:
        return 1 / self.frequency_hz

    @property
    def sample_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @property
    def has_voltages(self) -> bool:
        return bool(self.voltage_v.any())

    def clock(self, time_s: float) -> datetime | None:
        return self.origin + timedelta(seconds=time_s) if self.origin else None

    def between(self, start_s: float, end_s: float) -> Signals:
        part = slice(*np.searchsorted(self.time_s, [start_s, end_s]))
        voltage_v, current_a = self.voltage_v[:, part], self.current_a[:, part]
        return replace(self, time_s=self.time_s[part], voltage_v=voltage_v, current_a=current_a)

    def resampled(self, per_cycle: int) -> Signals:
        """At even steps. Each new sample is the mean over its step, which keeps fast transients from aliasing."""
        step_s = self.cycle_s / per_cycle
        edges = np.arange(self.time_s[0], self.time_s[-1], step_s)
        values = np.vstack([self.voltage_v, self.current_a])
        area = np.zeros_like(values)
        widths = np.diff(self.time_s)
        np.cumsum((values[:, 1:] + values[:, :-1]) / 2 * widths, axis=1, out=area[:, 1:])
        left = np.searchsorted(self.time_s, edges, side="right").clip(1, len(widths)) - 1
        into = edges - self.time_s[left]
        slope = (values[:, left + 1] - values[:, left]) / widths[left]
        means = np.diff(area[:, left] + into * (values[:, left] + slope * into / 2), axis=1) / step_s
        voltage_v, current_a = np.split(means, 2)
        return replace(self, time_s=edges[:-1] + step_s / 2, voltage_v=voltage_v, current_a=current_a)

    def phasors(self, start_s: float, end_s: float) -> tuple[Complexes, Complexes]:
        """Peak phasors of the voltages and the currents in a window, with their angles at time zero.

        Least squares on a sinusoid and a polynomial, which takes up the decaying offset. The window is tapered, so
        that the line's own oscillations leak little.
        """
        window = self.between(start_s, end_s)
        along = (window.time_s - start_s) / (end_s - start_s)
        degree = min(int((end_s - start_s) * self.frequency_hz + 0.2), 2)
        angle = 2 * math.pi * self.frequency_hz * window.time_s
        basis = np.column_stack([np.cos(angle), -np.sin(angle), np.vander(along, degree + 1)])
        taper = np.sin(math.pi * along)[:, None] ** (1.0 if degree == 2 else 0.5)
        values = np.vstack([window.voltage_v, window.current_a]).T
        fit = np.linalg.lstsq(basis * taper, values * taper, rcond=None)[0]
        voltage, current = np.split(fit[0] + 1j * fit[1], 2)
        return voltage, current

    def for_display(self, zero_s: float) -> dict[str, Any]:
        """A few hundred points around a moment, which becomes time zero."""
        shown = self.between(zero_s - 3 * self.cycle_s, zero_s + 12 * self.cycle_s)
        every = slice(None, None, max(1, math.ceil(len(shown.time_s) / MAX_POINTS_SHOWN)))
        return {
            "time_ms": np.round(1e3 * (shown.time_s[every] - zero_s), 3).tolist(),
            "voltage_kv": np.round(shown.voltage_v[:, every] / 1e3, 3).tolist() if self.has_voltages else None,
            "current_ka": np.round(shown.current_a[:, every] / 1e3, 4).tolist() if self.current_a.any() else None,
        }


def between_phases(values: Any, axis: int = 0) -> Any:
    """AB, BC and CA, from A, B and C."""
    return values - np.roll(values, -1, axis=axis)
