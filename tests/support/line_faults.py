"""Seeded faults on and beyond a line, on circuits that are drawn at random too.

source --p== protected line ==n== next line ==k-- source
                              |
                           infeed
"""

import math
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.report import find_fault
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.shaping import forward_elements
from zonewatch.protection.numerical.measuring import PER_CYCLE
from zonewatch.protection.numerical.tripping import USUAL_MEMORY_S, NumericalRelay
from zonewatch_sim.transients.circuit import FAULT_TYPES, Circuit, Fault, TransientCase, WaveLine, by_mode
from zonewatch_sim.transients.recorder import RECORDER, with_noise
from zonewatch_sim.transients.simulation import simulate

OMEGA = 2 * math.pi * 50


@dataclass(frozen=True)
class Drawn:
    case: TransientCase
    line: LineData

    @property
    def zones(self):
        """The widest polygons that the setting rules allow."""
        z1, z0 = np.array([self.line.z1_ohm]), np.array([self.line.z0_ohm])
        x = np.outer(z1.imag, [0.85, 1.2, np.nan])
        return Zones(x, 3 * x, 4.5 * x, np.array([[0, 0.35, np.nan]]), (z0 - z1) / (3 * z1), z1)


def overhead_line(from_bus, to_bus, km, r=0.06, x=0.4, zero=3.0):
    r_ohm, x_ohm = km * by_mode(r, r + 0.15), km * by_mode(x, zero * x)
    c1_f = km * OMEGA / (x * 295e3**2)
    return WaveLine(from_bus, to_bus, r_ohm, x_ohm / OMEGA, by_mode(c1_f, 0.65 * c1_f))


def line_data(line, km):
    z, b = line.r_ohm + 1j * OMEGA * line.l_h, OMEGA * line.c_f
    return LineData(z[1], z[0], b[1], b[0], km)


def circuit(lines, x1_ohm, x0_ohm, x_over_r, angles_deg, kv=230.0):
    x_ohm = by_mode(np.diag(x1_ohm), np.diag(x0_ohm))
    emf = kv * 1e3 * math.sqrt(2 / 3) * np.exp(1j * np.radians(angles_deg))
    return Circuit(50.0, tuple(lines), x_ohm / x_over_r, x_ohm / OMEGA, emf)


def plain(fault, km=100.0, angles_deg=(0, -10, -15), x1_ohm=(15.0, 40.0, 25.0)):
    lines = [overhead_line(0, 1, km), overhead_line(1, 2, 60.0)]
    return Drawn(TransientCase(circuit(lines, x1_ohm, x1_ohm, 12.0, angles_deg), fault), line_data(lines[0], km))


def draw(count, seed, beyond=False):
    """Lines of 20-200 km, sources of 4-80 ohm, load either way, up to 25 ohm to earth and 5 ohm between phases."""
    random = np.random.default_rng(seed)
    drawn = []
    for _ in range(count):
        km = random.uniform(20, 200, 2)
        constants = random.uniform([0.03, 0.3, 2.5], [0.12, 0.43, 3.5])
        lines = [overhead_line(0, 1, km[0], *constants), overhead_line(1, 2, km[1], *constants)]
        x1_ohm = np.exp(random.uniform(math.log(4), math.log(80), 3))
        angles_deg = np.cumsum([0, *random.uniform(-20, 20, 2)])
        grid = circuit(lines, x1_ohm, x1_ohm * random.uniform(0.6, 2.5, 3), random.uniform(6, 30, 3), angles_deg)
        kind = str(random.choice(FAULT_TYPES))
        resistance = random.uniform(0, 25 if kind.endswith("G") else 5) * (random.random() < 0.8)
        position = random.random() ** 3 if beyond else random.uniform(0.01, 0.99)
        fault = Fault(kind, position, resistance, random.uniform(0, 360), line=int(beyond))
        drawn.append(Drawn(TransientCase(grid, fault), line_data(lines[0], km[0])))
    return drawn


def relay_trip(signals, zones, shape=0):
    elements = forward_elements(np.array([0]), zones, np.full((1, 2), shape))
    return NumericalRelay([signals.resampled(PER_CYCLE)], elements, RecordOptions(), USUAL_MEMORY_S).trips()[0]


def recorded(drawn, timing=RECORDER):
    return simulate([drawn.case], timing)[0]


@dataclass(frozen=True)
class Survey:
    type_right: np.ndarray
    two_ended: np.ndarray
    one_ended: np.ndarray
    """Errors as fractions of the line; NaN for no answer."""
    within_doubt: np.ndarray
    zone1_s: np.ndarray
    """Zone 1's times for faults under 2 ohm in the first 70% of the line; NaN where it did not trip."""
    overreaches: int
    reverse_trips: int


def survey(count, seed):
    """So many faults on the line, recorded with noise; and as many on the next line, most of them near the bus."""
    random, rows, zone1_s = np.random.default_rng(seed), [], []
    inside, beyond = draw(count, seed), draw(count, seed + 1000, beyond=True)
    ends = simulate([drawn.case for drawn in inside + beyond], RECORDER)
    for drawn, (near, far) in zip(inside, ends, strict=False):
        fault = drawn.case.fault
        finding = find_fault(with_noise(near, random), drawn.line, RecordOptions(), with_noise(far, random))
        errors = {each.method: (abs(each.fraction - fault.position), each.uncertainty) for each in finding.estimates}
        two, one = (errors.get(method, (np.nan, np.inf)) for method in ("two_ended", "one_ended"))
        rows.append((finding.record()["fault_type"] == fault.type, two[0], one[0], not one[0] > one[1]))
        if fault.position < 0.7 and fault.resistance_ohm < 2:
            trip = relay_trip(near, drawn.zones)
            zone1_s.append(trip.time_s if trip and trip.zone == 1 else np.nan)
    outside = [[relay_trip(end, drawn.zones) for end in both] for drawn, both in zip(beyond, ends[count:], strict=True)]
    overreaches = sum(near is not None and near.zone == 1 for near, _ in outside)
    return Survey(*np.array(rows).T, np.array(zone1_s), overreaches, sum(far is not None for _, far in outside))
