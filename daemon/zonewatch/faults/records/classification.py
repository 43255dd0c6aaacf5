"""Fault classification from the phasors before and during an event: whether it is a fault, and of which phases."""

import numpy as np

from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import between_phases
from zonewatch.grid.arrays import Complexes

PAIRS = ("AB", "BC", "CA")

# The changes of the three phase-to-phase currents stand as 1:0:1 for one faulted phase, as 2:1:1 for two without
# earth, and as 1:1:1 for three. These part the cases, as the least over the largest.
ONE_PHASE_BELOW = 0.2
THREE_PHASES_ABOVE = 0.8

DIP = 0.1
"""A voltage that falls by this share has dipped."""


def faulted_phases(fault_type: str) -> list[int]:
    return ["ABC".index(phase) for phase in fault_type.removesuffix("G")]


def classify(load_v: Complexes, change_v: Complexes, change_a: Complexes, options: RecordOptions) -> str:
    aerial, residual_a = np.abs(between_phases(change_a)), abs(change_a.sum())
    # An end with an earthed transformer and no generation feeds only zero sequence; its voltages tell the phases.
    if aerial.max() < 0.5 * residual_a and change_v.any():
        aerial = np.abs(between_phases(change_v))
    by_current = residual_a > np.abs(change_a).max() * options.earth_current_pct / 100
    earth = by_current or abs(change_v.sum()) > 2 * DIP * np.abs(load_v).max() > 0
    if aerial.min() < ONE_PHASE_BELOW * aerial.max():
        return "CAB"[aerial.argmin()] + "G"
    if aerial.min() > THREE_PHASES_ABOVE * aerial.max() and not (earth and residual_a > 0.2 * np.abs(change_a).max()):
        return "ABC"
    return PAIRS[aerial.argmax()] + ("G" if earth else "")


def is_short_circuit(
    fault_type: str, load: tuple[Complexes, Complexes], fault: tuple[Complexes, Complexes], options: RecordOptions
) -> bool:
    """Whether it is a fault, and not a breaker that opens, a line that is switched on, or load that is picked up."""
    (load_v, load_a), (fault_v, fault_a) = load, fault
    before_a, during_a = np.abs(load_a).max(), np.abs(fault_a[faulted_phases(fault_type)]).max()
    if np.abs(fault_a - load_a).max() < before_a * options.min_change_pct / 100 or during_a < 0.1 * before_a:
        return False
    # A line's charging current merely follows its voltage down.
    if 70 < np.angle(np.vdot(load_v, load_a), deg=True) < 110 and during_a < before_a:
        return False
    if fault_type != "ABC":
        return True
    if not load_v.any():
        return bool(during_a > 2 * before_a)
    # From a stiff source the voltage hardly moves; but the current is then well above the load, and lags.
    fall = 1 - np.abs(fault_v).max() / np.abs(load_v).max()
    lags = 45 < np.angle(np.vdot(fault_a, fault_v), deg=True) < 100
    return bool(fall > DIP or (during_a > 2 * before_a and (fall > DIP / 5 or lags)))
