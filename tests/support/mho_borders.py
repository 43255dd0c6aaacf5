"""Simulated faults, moved to a chosen distance from an element's border, and what the numerical relay makes of them.

The impedance that a fault settles at is fitted to its last cycles. Scaling its currents then moves it along its own
angle, with the offset and the line's oscillations intact. Where the border lies is asked of `Elements.holds` alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from tests.support.line_faults import circuit, line_data, overhead_line
from zonewatch.faults.records.options import RecordOptions
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.numerical.measuring import PER_CYCLE
from zonewatch.protection.numerical.tripping import NumericalRelay
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.simulation import Timing, simulate

TIMING = Timing(0.02 / PER_CYCLE / 16, 0.04, 0.2, 16)
LINES = [overhead_line(0, 1, 50.0), overhead_line(1, 2, 60.0)]
LINE = line_data(LINES[0], 50.0)
K0 = (LINE.z0_ohm - LINE.z1_ohm) / (3 * LINE.z1_ohm)
SCALES = np.geomspace(0.2, 5, 1001)


def element(shape, angle_deg=80.0, reach_ohm=16.0, **given):
    """For the phase loops and the earth loops."""
    usual = {"zone": 1, "t_s": 0.0, "line_ohm": LINE.z1_ohm, "k0": K0, "side_ohm": np.inf}
    reach = reach_ohm * np.exp(1j * np.radians(angle_deg))
    return Elements.of(
        np.zeros(2, dtype=int), earth=np.array([False, True]), shape=shape, reach_ohm=reach, **usual | given
    )


def relay(signals, elements, memory_s=0.1):
    return NumericalRelay(signals, elements, RecordOptions(min_relay_current_a=10.0), memory_s)


@dataclass(frozen=True)
class Settled:
    signals: list
    earth: np.ndarray
    seen_ohm: np.ndarray
    memory_ohm: np.ndarray


def settled(count, seed, behind=False):
    """Faults of up to 25 ohm on the line and the next, under load either way; or on the next, seen from its bus."""
    random, cases = np.random.default_rng(seed), []
    for _ in range(count):
        x1_ohm = np.exp(random.uniform(np.log(5), np.log(60), 3))
        grid = circuit(LINES, x1_ohm, x1_ohm, random.uniform(6, 30), np.cumsum([0, *random.uniform(-15, 15, 2)]))
        kind, ohm = str(random.choice(["AG", "BC", "BCG", "ABC"])), 25 * random.random() ** 2
        line = int(behind or random.random() < 0.2)
        cases.append(TransientCase(grid, Fault(kind, random.uniform(0.05, 1), ohm, random.uniform(0, 360), line)))
    signals = [ends[int(behind)] for ends in simulate(cases, TIMING)]
    earth = np.array([case.fault.type == "AG" for case in cases])
    seen, memory = [], []
    for each, to_earth in zip(signals, earth, strict=True):
        (v, i), (before, _) = each.phasors(0.12, 0.2), each.phasors(-0.04, 0)
        loop = np.array([1, 0, 0] if to_earth else [0, 1, -1])
        current = loop @ i + K0 * i.sum() * to_earth
        seen.append(loop @ v / current)
        memory.append(loop @ before / current)
    return Settled(signals, earth, np.array(seen), np.array(memory))


def answers(faults, elements, share):
    """Whether the relay trips at this share of the way to the border, with or after its memory; and where that is."""
    rows, seen = faults.earth.astype(int)[:, None], np.outer(faults.seen_ohm, SCALES)
    held = elements.holds(rows, seen)
    if elements.t_s[0] == 0:
        held |= elements.holds(rows, seen, np.outer(faults.memory_ohm, SCALES))
    # Along the edge of a load blinder's wedge, every point is on the border.
    on_edge = np.isfinite(elements.load_ohm[0, 0]) & (abs(np.angle(faults.seen_ohm) - elements.load_lag[0, 0]) < 0.02)
    cases = np.flatnonzero(held[:, 0] & ~held[:, -1] & ~on_edge)
    scale = share * SCALES[held[cases].argmin(axis=1)]
    moved = [
        replace(faults.signals[case], current_a=faults.signals[case].current_a / by)
        for case, by in zip(cases, scale, strict=True)
    ]
    tripped = np.array([trip is not None for trip in relay(moved, elements).trips()])
    return tripped, scale * faults.seen_ohm[cases]
