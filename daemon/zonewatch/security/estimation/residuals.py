"""Bad data by the largest normalised residual (Abur and Exposito, ch. 5).

With weighted rows, the residuals are r = S e, S = I - H G^-1 H^T, and r_i / sqrt(S_ii) is standard normal for sound
meters. Leaving out row k changes both by one column c of S, so several can be found with one factorisation:

    r <- r - c r_k / c_k,        S <- S - c c^T / c_k.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.security.estimation.gain import Gain

_UNTESTABLE = 1e-6
_CRITICAL = 1e-3
"""With less redundancy, an error must be some 150 times the meter's own before it shows."""
_PROBES = 12
_FORGETTINGS = 5
_LINEAR_RANGE = 0.1
"""Residuals below this share of the largest may be its linearisation error, and wait for the next solution."""
_RIVAL_MARGIN = 6.0
"""In squared normalised residuals: the rejected row must be 20 times as likely a culprit to be named alone."""
_RIVAL_CORRELATION = 0.7
_ROWS_FOR_NOISE, _MAX_NOISE, _NORMAL_MEDIAN = 100, 5.0, 0.6745
_NEAR, _MAX_NEAR = 0.75, 6


@dataclass(frozen=True)
class RejectedRow:
    row: int
    rivals: tuple[int, ...]
    """Rows whose error would explain the residuals about as well."""


def has_no_bad_data(gain: Gain, residual: Floats, threshold: float, false_alarms: float) -> bool:
    """A quick test for no bad data: the chi-square test passes, and so do the few residuals near the threshold."""
    freedom = max(len(residual) - gain.jacobian.shape[1], 1)
    near = np.flatnonzero(np.abs(residual) > _NEAR * threshold)
    if residual @ residual > chdtri(freedom, false_alarms) or len(near) > _MAX_NEAR:
        return False
    return all(residual[row] ** 2 < threshold**2 * gain.column(row)[row] for row in near.tolist())


def normalised(residual: Floats, redundancy: Floats) -> Floats:
    return np.asarray(np.abs(residual) / np.sqrt(np.where(redundancy > _UNTESTABLE, redundancy, np.inf)))


def noise_ratio(sizes: Floats) -> float:
    """How much noisier than their options the meters are, by the median of the normalised residuals."""
    sizes = sizes[sizes > 0]
    if len(sizes) < _ROWS_FOR_NOISE:
        return 1.0
    return float(np.clip(np.median(sizes) / _NORMAL_MEDIAN, 1.0, _MAX_NOISE))


def among_meters(gain: Gain, errors: Floats, meters: int) -> Floats:
    """The residuals that the first rows, the meters, give each other.

    A meter that only disagrees with the model's values is right. Moving those values to the estimate and solving
    again shrinks such a residual by the ratio of the weights each time, and leaves a conflict between meters as it is.
    """
    for _ in range(_FORGETTINGS if meters < len(errors) else 1):
        errors = gain.unexplained(errors)
        errors[meters:] = 0
    return errors


def find_bad(
    gain: Gain, residual: Floats, redundancy: Floats, meters: int, threshold: float, max_count: int
) -> list[RejectedRow]:
    """`residual` is from `among_meters`. Worst first."""
    found: list[RejectedRow] = []
    columns: list[Floats] = []
    threshold = max(threshold, _LINEAR_RANGE * normalised(residual, redundancy).max())
    while len(found) < max_count and (sizes := normalised(residual, redundancy)).max() > threshold:
        row = int(sizes.argmax())
        column = gain.column(row)
        for earlier in columns:
            column -= earlier * earlier[row]
        column /= np.sqrt(max(column[row], _UNTESTABLE))
        alike = normalised(column, redundancy) > _RIVAL_CORRELATION
        rivals = np.flatnonzero(alike & (sizes**2 > sizes[row] ** 2 * 0.998 - _RIVAL_MARGIN))
        found.append(RejectedRow(row, tuple(rivals[rivals != row].tolist())))
        residual = residual - column * residual[row] / max(column[row], _UNTESTABLE)
        redundancy = redundancy - column**2
        residual[meters:], redundancy[row] = 0, 0
        columns.append(column)
    return found


def critical_rows(gain: Gain, meters: int) -> Bools:
    """The rows that no other meter checks: those in which random errors leave no residual."""
    errors = np.random.default_rng(0).standard_normal((gain.jacobian.shape[0], _PROBES))
    errors[meters:] = 0
    return np.asarray((among_meters(gain, errors, meters)[:meters] ** 2).mean(axis=1) < _CRITICAL)
