"""What the relays measure in each step of a simulated fault, against OpenDSS's three-phase solution.

            ab1                                    132 kV
Ga -- a ===========  b --bc-- c -- Gc
            ab2      |        |
                   YNyn      Dyn, earthed through 5 ohm
                     |        |
      Gf -- f --ef-- e        g --gh-- h           66 kV and 33 kV
            |
           YNd
            |
            k --km-- m -- Gm                       11 kV
"""

import cmath
import math
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from tests.support.opendss import OpenDss
from tests.support.overcurrent_grids import with_relays
from tests.support.relay_grids import drawn, with_groups
from tests.support.slow_events import Fault, SlowSimulator
from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.network import Couplings, EarthingSwitches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.circuit import Prefault
from zonewatch.protection.coordination.faults import BOLTED, FaultCases, FaultPlan, FaultResistance
from zonewatch.protection.coordination.stepping import Recording, Simulator

TOLERANCE = 1e-5
"""Of the reading, or of 0.1 pu of impedance or 1 pu of current where that is more: a bolted fault can read 0."""
KV = {"a": 132, "b": 132, "c": 132, "e": 66, "f": 66, "g": 33, "h": 33, "k": 11, "m": 11}
LAG_DEG = dict.fromkeys("ghkm", 30)
EXPORT = {"Ga": cmath.rect(1.05, math.radians(20)), "Gf": cmath.rect(0.98, math.radians(-8))}
PLANS = FaultPlan([0.9], resistances=[BOLTED]), FaultPlan([0.07], resistances=[FaultResistance(4.0)])
STATES = {
    "in service": {},
    "open": {"opened": ["ab2@a", "ab2@b"]},
    "earthed": {"opened": ["ab2@a", "ab2@b"], "earthed": ["ab2"]},
    "live from a": {"opened": ["ab2@b"]},
    "live from b": {"opened": ["ab2@a"]},
}


@cache
def protected():
    """Distance relays whose zone 3 sees everything, and slow overcurrent relays at all branch ends."""

    def line(x):
        return {"r_pu": 0.19 * x, "x_pu": x, "r0_pu": 0.9 * x, "x0_pu": 3.3 * x}

    def transformer(x, high, low, **columns):
        return {"kind": "transformer", "r_pu": x / 30, "x_pu": x, "winding_from": high, "winding_to": low, **columns}

    grid = drawn(
        {
            **{
                "ab1": line(0.14),
                "ab2": line(0.15),
                "bc": line(0.1),
                "ef": line(0.2),
                "gh": line(0.4),
                "km": line(0.6),
            },
            "be": transformer(0.12, "YN", "YN"),
            "cg": transformer(0.2, "D", "YN", neutral_r_to_ohm=5.0),
            "fk": transformer(0.25, "YN", "D"),
        },
        {bus: {"x1_pu": x, "x0_pu": 0.7 * x} for bus, x in {"a": 0.05, "c": 0.15, "f": 0.5, "m": 0.9}.items()},
        kv=[float(kv) for kv in KV.values()],
        couplings=Couplings.of(branch_a=[0], branch_b=[1], rm_pu=0.03, xm_pu=0.17),
        earthing_switches=EarthingSwitches.of(id=["Ea", "Eb"], branch=1, bus=[0, 1]),
    )
    groups = {}
    for relay, row in zip(grid.relays.id, grid.relay_branch, strict=True):
        x_ohm = grid.branches.x_pu[row] * KV[relay[0]] ** 2 / 100
        reaches = {"x1_ohm": 0.85 * x_ohm, "x2_ohm": 1.2 * x_ohm, "t3_s": 1.5}
        reaches |= dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), 3 * x_ohm)
        groups[relay] = [reaches | dict.fromkeys(("x3_ohm", "r3pp_ohm", "r3pe_ohm"), 1e4)]
    ends = grid.breakers.id[: 2 * len(grid.branches)]
    meters = {f"{end} {kind}": {"measures": kind} for end in ends for kind in ("phase", "earth")}
    grid = with_relays(with_groups(grid, groups), meters, {name: [(1.0, 10.0)] for name in meters}, curve="definite")
    return SlowSimulator(grid)


def prefault_of(grid, circuit):
    voltage = np.zeros(len(grid.buses), dtype=complex)
    current = np.zeros(grid.breakers.generators.stop, dtype=complex)
    for port in range(len(current)):
        at_terminal, current[port] = circuit.phase_a_pu(grid.breakers.id[port])
        if port in circuit.closed:
            voltage[grid.breakers.bus[port]] = at_terminal
    return Prefault(voltage, current)


def errors(places, opened=(), earthed=(), emf=None, plans=PLANS):
    """The relative errors of all that the relays read in the first two steps, by (what is read, step)."""
    slow = protected()
    grid, scheme = slow.grid, slow.scheme
    snapshot = Snapshot.normal(grid).switched(opened, ["Ea", "Eb"] if earthed else [])

    @cache
    def solved(fault, tripped):
        return OpenDss(grid, fault, [*opened, *tripped], earthed, emf, LAG_DEG)

    elements = [grid.branches.index.get(name, len(grid.branches) + grid.buses.index.get(name, 0)) for name in places]
    faults = FaultCases.joined([plan.faults(np.array(elements), scheme.tower_ohm) for plan in plans])
    prefault = prefault_of(grid, solved(None, ())) if emf else None
    simulator = Simulator(scheme, FaultNetwork.of(snapshot.topology, slow.impedances), prefault)
    outcomes = simulator.run(faults, np.ones(len(scheme.ids), dtype=np.intp), Recording(sightings=True))

    found = defaultdict(list)
    for row in range(len(faults)):
        fault, trips = Fault.of(scheme, faults, row), outcomes.trips_of(row)
        sightings = outcomes.sightings.take(outcomes.sightings.fault == row)
        for step, start_s in enumerate(np.unique(sightings.start_s)[:2]):
            tripped = tuple(grid.breakers.id[trips.port[trips.time_s + slow.options.breaker_s < start_s + 1e-9]])
            now = sightings.take(sightings.start_s == start_s)
            for kind, error in compared(scheme, now, solved(fault, tripped), solved(None, tripped)):
                found[kind, step].append(error)
    return found


def compared(scheme, sightings, faulted, sound):
    """Each reading's kind and error. The phase loops must be those whose current the fault changes most."""
    for setting in np.unique(sightings.setting):
        relay, ours = setting // scheme.width, sightings.take(sightings.setting == setting)
        breaker = scheme.grid.breakers.id[scheme.port[relay]]
        kv = KV[breaker[-1]]
        if relay >= scheme.distance_count:
            amperes = faulted.amperes[breaker]
            theirs = abs(amperes.sum()) if scheme.ids[relay].endswith("earth") else abs(amperes).max()
            yield "amperes", abs(ours.amperes[0] - theirs) / max(theirs, 1e5 / (math.sqrt(3) * kv))
            continue
        if ours.earth_loop[0]:
            kind, theirs = "earth loop", [faulted.earth_loop_ohm(breaker, scheme.zones.k0[setting])]
        else:
            ohms, amperes = faulted.phase_loops(breaker)
            change = abs(amperes - sound.phase_loops(breaker)[1])
            kind, theirs = "phase loop", ohms[np.argsort(-change)[: len(ours)]]
        for seen in ours.seen_ohm[np.isfinite(ours.seen_ohm)]:
            yield kind, min(abs(seen - ohm) / max(abs(ohm), 0.1 * kv**2 / 100) for ohm in theirs)


def assert_agreement(found):
    assert set(found) == {(kind, step) for kind in ("amperes", "earth loop", "phase loop") for step in (0, 1)}
    assert {key: max(each) for key, each in found.items() if not np.max(each) < TOLERANCE} == {}


@pytest.mark.parametrize(
    ("state", "places"),
    [
        ("in service", ["ab1", "b"]),
        ("open", ["ab1"]),
        ("earthed", ["ab1"]),
        ("live from a", ["ab1", "ab2"]),
        ("live from b", ["ab1", "ab2"]),
    ],
)
def test_faults_on_a_coupled_double_circuit(state, places):
    assert_agreement(errors(places, **STATES[state]))


def test_faults_behind_transformers():
    assert_agreement(errors(["ef", "gh", "km"]))


@pytest.mark.parametrize(("state", "places"), [("in service", ["ab1", "km"]), ("live from a", ["ab1", "ab2"])])
def test_faults_under_load(state, places):
    assert_agreement(errors(places, **STATES[state], emf=EXPORT, plans=PLANS[1:]))
