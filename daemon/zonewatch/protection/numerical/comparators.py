"""How far inside one measuring element a numerical relay's loops lie, sample by sample.

The depth is a share of the reach: 1 at the relay, 0 on the border, and negative outside. A mho compares the phases of
two voltages, the operating one I Zr - V and the polarising one:

    depth = Re[(I Zr - V) conj(Vpol)] / |I Zr Vpol|

Vpol is V plus I times the offset, or the voltage before the fault for as long as the memory lasts.
"""

from __future__ import annotations

import math

import numpy as np

from zonewatch.faults.records.options import RecordOptions
from zonewatch.grid.arrays import Complexes, Floats
from zonewatch.protection.distance.characteristic import aside_ohm, depth_inside
from zonewatch.protection.distance.elements import MEMORY_MHO, POLYGON, QUADRILATERAL, Elements
from zonewatch.protection.numerical.measuring import SETTLING_SAMPLES, Measured

OUTSIDE = -1.0
_MIN_POLARISING = 0.01
"""Of the voltage before the fault. The angle of a smaller voltage is not trusted."""
_TINY = 1e-9


def depth_in(elements: Elements, row: int, measured: Measured, options: RecordOptions, memory_s: float) -> Floats:
    """[case, loop, sample]. The loops that the element does not measure, or that are not released, lie outside."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if elements.shape[row] == QUADRILATERAL:
            depth = _quadrilateral(elements, row, measured, options)
        elif elements.shape[row] == POLYGON:
            depth = _polygon(elements, row, measured)
        else:
            depth = _mho(elements, row, measured, memory_s)
        if np.isfinite(elements.load_ohm[row]).any():
            depth = np.minimum(depth, _clear_of_load(elements, row, _seen_ohm(elements, row, measured)))
    own_loops = np.repeat([elements.earth[row], not elements.earth[row]], 3)[:, None]
    return np.where(measured.released & own_loops & np.isfinite(depth), depth, OUTSIDE)


def _quadrilateral(elements: Elements, row: int, measured: Measured, options: RecordOptions) -> Floats:
    sign = -1 if elements.reverse[row] else 1
    per_loop = abs(1 + elements.k0[row]) if elements.earth[row] else 2
    tilt = math.radians(options.relay_tilt_deg) + measured.load_tilt.clip(min=0) if elements.role[row] == 1 else None
    side_ohm = per_loop * elements.side_ohm[row]
    depth = depth_inside(sign * measured.x_ohm, sign * measured.fault_ohm, elements.x_ohm[row], side_ohm, tilt)
    return np.where(measured.forward != elements.reverse[row], depth, OUTSIDE)


def _mho(elements: Elements, row: int, measured: Measured, memory_s: float) -> Floats:
    reach_ohm, seen_ohm = elements.reach_ohm[row], _seen_ohm(elements, row, measured)
    voltage_v = seen_ohm * measured.current_a
    replica_v = measured.current_a * (-reach_ohm if elements.reverse[row] else reach_ohm)
    polarising_v = voltage_v + replica_v * elements.offset_ohm[row] / abs(reach_ohm)
    if elements.shape[row] == MEMORY_MHO:
        polarising_v = np.where(measured.time_s < memory_s, measured.memory_v, polarising_v)
    depth = ((replica_v - voltage_v) * polarising_v.conj()).real / np.abs(replica_v * polarising_v)
    if not elements.offset_ohm[row]:
        # While the filter empties, a collapsing voltage can take any angle, so the direction must agree.
        settling = np.arange(len(measured.time_s)) < SETTLING_SAMPLES
        depth[settling & (measured.forward == elements.reverse[row])] = OUTSIDE
    between_blinders = 1 - np.abs(aside_ohm(seen_ohm, elements.line_ohm[row])) / elements.side_ohm[row]
    return np.asarray(np.minimum(depth, between_blinders))


def _polygon(elements: Elements, row: int, measured: Measured) -> Floats:
    depth, seen_ohm = np.full(measured.released.shape, OUTSIDE), _seen_ohm(elements, row, measured)[measured.released]
    rows = np.full(len(seen_ohm), row)
    to_border = (1 - np.abs(seen_ohm) / elements.extent_ohm(rows, seen_ohm)).clip(min=_TINY)
    depth[measured.released] = np.where(elements.holds(rows, seen_ohm), to_border, OUTSIDE)
    return depth


def _seen_ohm(elements: Elements, row: int, measured: Measured) -> Complexes:
    """V/I. A fault that leaves next to no voltage is put on the line's angle, on the side that the direction gives."""
    seen_ohm, line_ohm = measured.voltage_v / measured.current_a, elements.line_ohm[row]
    on_the_line = np.where(measured.forward, 1, -1) * np.abs(seen_ohm / line_ohm).clip(min=1e-4) * line_ohm
    return np.where(np.abs(measured.voltage_v) < _MIN_POLARISING * np.abs(measured.memory_v), on_the_line, seen_ohm)


def _clear_of_load(elements: Elements, row: int, seen_ohm: Complexes) -> Floats:
    """The depth inside the load blinder's arc, within its wedges for export and import; 1 at any other angle."""
    depth = np.ones(seen_ohm.shape)
    for way, load in enumerate((seen_ohm, -seen_ohm)):
        angle = np.angle(load)
        in_wedge = (-elements.load_lead[row, way] <= angle) & (angle <= elements.load_lag[row, way])
        depth[in_wedge] = 1 - np.abs(load[in_wedge]) / elements.load_ohm[row, way]
    return depth
