"""OpenDSS as a peer: a grid as three-phase conductors and windings, with a fault of resistors on it.

It takes the grid's tables, and none of the product's fault code. Every branch needs its zero-sequence impedance, and
every source its reactances on the grid's base. Coupled lines must run between the same two buses, from the same one.
"""

import cmath
import math

import numpy as np
from dss import DSS

BOLTED_OHM = 1e-7
NEXT_TO_NOTHING_PPM = 1e-4
"""What keeps a delta winding from floating, in millionths of the transformer's rating."""


class OpenDss:
    """One solved circuit. `fault` is a `slow_events.Fault` or None; `opened` and `earthed` are breaker and line ids.

    `emf` is {generator: its voltage in per unit}, and `lag_deg` {bus: how far the vector groups turn it}.
    """

    def __init__(self, grid, fault=None, opened=(), earthed=(), emf=None, lag_deg=None):
        self.grid, self._fault, self._opened, self._earthed = grid, fault, set(opened), set(earthed)
        self.closed = {port for port, name in enumerate(grid.breakers.id) if name not in self._opened}
        self._lag_deg, self._places = lag_deg or {}, {}
        commands = ["clear", *self._sources(emf or {})]
        couplings = grid.couplings
        for a, b, zm in zip(
            couplings.branch_a, couplings.branch_b, couplings.rm_pu + 1j * couplings.xm_pu, strict=True
        ):
            commands += self._lines([a, b], zm)
        for row in sorted(set(range(len(grid.branches))) - {*couplings.branch_a, *couplings.branch_b}):
            commands += self._lines([row]) if grid.branches.is_line[row] else [self._transformer(row)]
        commands += [*self._resistors(), "set tolerance=1e-12", "solve mode=direct"]
        DSS.Text.Commands(commands)

        self.volts, self.amperes = {}, {}
        """By breaker id, the three phases: to earth, and into the branch or the source."""
        circuit = DSS.ActiveCircuit
        for breaker, (element, terminal, first) in self._places.items():
            circuit.SetActiveElement(element)
            active = circuit.ActiveCktElement
            start = terminal * active.NumConductors + first
            self.volts[breaker] = np.array(active.Voltages).view(complex)[start : start + 3]
            self.amperes[breaker] = np.array(active.Currents).view(complex)[start : start + 3]

    def earth_loop_ohm(self, breaker, k0):
        amperes = self.amperes[breaker]
        return self.volts[breaker][0] / (amperes[0] + k0 * amperes.sum())

    def phase_loops(self, breaker):
        """The impedances of the loops AB, BC and CA, and their currents."""
        volts, amperes = (each[breaker] - np.roll(each[breaker], -1) for each in (self.volts, self.amperes))
        return volts / amperes, amperes

    def phase_a_pu(self, breaker):
        """Voltage and current, with the turn of the vector groups taken out."""
        bus = self.grid.breakers.bus[self.grid.breakers.index[breaker]]
        base_v = 1e3 * self.grid.buses.base_kv[bus] / math.sqrt(3)
        turn = cmath.rect(1, math.radians(self._lag_deg.get(self.grid.buses.id[bus], 0)))
        base_a = base_v / self._base_ohm(bus)
        return self.volts[breaker][0] * turn / base_v, self.amperes[breaker][0] * turn / base_a

    def _base_ohm(self, bus):
        return self.grid.buses.base_kv[bus] ** 2 / self.grid.base_mva

    def _sources(self, emf):
        units, buses = self.grid.generators, self.grid.buses
        for row, name in enumerate(units.id):
            bus, voltage = units.bus[row], emf.get(name, 1)
            x1, x0 = units.x1_pu[row] * self._base_ohm(bus), units.x0_pu[row] * self._base_ohm(bus)
            angle = math.degrees(cmath.phase(voltage)) - self._lag_deg.get(buses.id[bus], 0)
            self._places[name] = f"vsource.{name if row else 'source'}", 0, 0
            yield (
                f"new {'vsource' if row else 'circuit'}.{name} bus1={buses.id[bus]} basekv={buses.base_kv[bus]}"
                f" pu={abs(voltage)} angle={angle} z1=[0 {x1}] z2=[0 {x1}] z0=[0 {x0}]"
            )

    def _terminal(self, row, end):
        """The breaker's id and the bus of the branch's terminal, which is its own while the breaker is open."""
        breakers = self.grid.breakers
        port = row + end * len(self.grid.branches)
        name = str(breakers.id[port])
        return name, f"open{port}" if name in self._opened else self.grid.buses.id[breakers.bus[port]]

    def _lines(self, rows, zm=0):
        """One or two circuits as two sections of three or six conductors, which meet at the fault or at mid-line."""
        branches, ids = self.grid.branches, self.grid.branches.id[rows].tolist()
        z = np.full((3 * len(rows), 3 * len(rows)), zm / 3, dtype=complex)
        for k, row in enumerate(rows):
            z1, z0 = branches.z_pu[row], complex(branches.r0_pu[row], branches.x0_pu[row])
            z[3 * k : 3 * k + 3, 3 * k : 3 * k + 3] = (z0 - z1) / 3 + z1 * np.eye(3)
        z *= self._base_ohm(branches.from_bus[rows[0]])
        faulted = self._fault is not None and self._fault.element in ids
        share = self._fault.position if faulted else 0.5
        for end, length in enumerate((share, 1 - share)):
            name = f"{ids[0]}_{end}"
            yield (
                f"new reactor.{name} phases={len(z)} bus1={name} bus2={ids[0]}_cut"
                f" rmatrix={_matrix(z.real * length)} xmatrix={_matrix(z.imag * length)}"
            )
            for k, row in enumerate(rows):
                breaker, bus = self._terminal(row, end)
                self._places[breaker] = f"reactor.{name}", 0, 3 * k
                nodes = ".".join(str(3 * k + phase) for phase in (1, 2, 3))
                if ids[k] in self._earthed:
                    yield _link(f"{name}_{k}", f"{name}.{nodes}", f"{name}.0.0.0")
                elif breaker not in self._opened:
                    yield _link(f"{name}_{k}", f"{name}.{nodes}", bus)
                else:
                    yield _link(f"{name}_{k}", f"{name}.{nodes}", f"{name}.0.0.0", 1e12)
        if faulted:
            self._fault_place = f"{ids[0]}_cut", 3 * ids.index(self._fault.element)

    def _transformer(self, row):
        """Three single-phase units, so z0 is z1. Across a star and a delta, the side of lower voltage lags."""
        branches, grid = self.grid.branches, self.grid
        windings = branches.winding_from[row], branches.winding_to[row]
        text = f"new transformer.{branches.id[row]} phases=3 windings=2 xhl={100 * branches.x_pu[row]}"
        for end, bus in enumerate((branches.from_bus[row], branches.to_bus[row])):
            breaker, terminal = self._terminal(row, end)
            self._places[breaker] = f"transformer.{branches.id[row]}", end, 0
            neutral_ohm = (branches.neutral_r_from_ohm, branches.neutral_r_to_ohm)[end][row]
            earthing = f".1.2.3.{10 + row} rneut={neutral_ohm}" if neutral_ohm else ""
            text += (
                f" wdg={end + 1} bus={terminal}{earthing} conn={'delta' if windings[end] == 'D' else 'wye'}"
                f" kv={grid.buses.base_kv[bus]} kva={1e3 * grid.base_mva} %r={50 * branches.r_pu[row]}"
            )
        return f"{text} ppm_antifloat={NEXT_TO_NOTHING_PPM}"

    def _resistors(self):
        """A star with a leg for each faulted phase."""
        if (fault := self._fault) is None:
            return
        bus, offset = (fault.element, 0) if fault.position is None else self._fault_place
        to_earth = fault.type.endswith("G")
        for phase, name in enumerate("ABC", start=1):
            if name in fault.type:
                yield _link(name, f"{bus}.{offset + phase}", "star.1", 0 if to_earth else fault.ohm / 2, phases=1)
        if to_earth:
            yield _link("earth", "star.1", "star.0", fault.ohm, phases=1)


def _link(name, one, other, ohm=0, phases=3):
    return f"new reactor.{name} phases={phases} bus1={one} bus2={other} r={ohm or BOLTED_OHM} x=0"


def _matrix(values):
    return "[" + " | ".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(values.tolist())) + "]"
