"""One time step of a circuit, as a matrix (Aldahim's travelling-wave method).

A line end is the surge impedance Z behind a source a, so its current into the line is i = (v - a)/Z. It sends out
b = v + Z i, which reaches the far end as a(t) = D b(t - T). The currents x of the equivalent obey
L dx/dt = e - R x - v, and the bus voltages v follow from x and a. All of it is linear, so the four stages of
Runge-Kutta are multiplied out once, and a step costs one product.

Vectors run by element, then by mode. The state is (w, cos, sin, g): w is x less the part that the present a gave it,
and g is the part of a that the wave stores hold. The rest of a, on a section shorter than one step, is solved for.
"""

import math
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch_sim.transients.circuit import BALANCED, Circuit, TransientCase, WaveLine

# The largest product of a Runge-Kutta step and the circuit's fastest rate; stiffer circuits take substeps.
_MAX_SUBSTEP = 0.25
_OPEN_OHM = 1e8


@dataclass(frozen=True, eq=False)
class Waves:
    """Per line end and mode, how the arriving wave is read: g = sum of weight * b[source](now - lag), two cells."""

    source: Ints
    lag: Ints
    weight: Floats
    at_once: Floats
    """The weight of the wave that leaves in this very step."""


@dataclass(frozen=True, eq=False)
class LineSections:
    """A case's lines, with the faulted one as two sections. Ends are numbered from, to, from, to..."""

    circuit: Circuit
    nodes: int
    end_node: Ints
    surge_ohm: Floats
    waves: Waves
    recorded_ends: tuple[int, ...]
    fault_node: int


@dataclass(frozen=True, eq=False)
class StepMatrices:
    """Matrices that take the state to what each name says."""

    advance: Floats
    """The next w, cos and sin, then the present outgoing waves b."""
    recorded: Floats
    """By recorded end: phase voltages, then phase currents into the line."""
    currents: Floats
    arriving: Floats
    fault_voltage: Floats
    direct: Floats
    """From a, not from the state: x = w + direct a."""


def lay_out(case: TransientCase, step_s: float) -> LineSections:
    circuit, fault = case.circuit, case.fault
    lines, nodes, fault_node = list(circuit.lines), len(circuit.emf_v), 0
    last_part = list(range(len(lines)))
    if fault is not None:
        line = lines[fault.line]
        share = 0.5 if fault.on_bus else fault.position
        lines[fault.line] = line.section(line.from_bus, nodes, share)
        lines.append(line.section(nodes, line.to_bus, 1 - share))
        fault_node = (line.from_bus if fault.position < 0.5 else line.to_bus) if fault.on_bus else nodes
        last_part[fault.line] = len(lines) - 1
        nodes += 1
    end_node = np.array([(line.from_bus, line.to_bus) for line in lines]).ravel()
    surge_ohm = np.repeat([line.surge_ohm for line in lines], 2, axis=0).ravel()
    recorded_ends = 0, *(2 * last_part[line] + 1 for line in circuit.recorded_lines)
    return LineSections(circuit, nodes, end_node, surge_ohm, _waves(lines, step_s), recorded_ends, fault_node)


def _waves(lines: list[WaveLine], step_s: float) -> Waves:
    steps = np.repeat([line.travel_s / step_s for line in lines], 2, axis=0)
    damping = np.repeat([line.damping for line in lines], 2, axis=0).ravel()
    source = np.arange(steps.size).reshape(len(lines), 2, -1)[:, ::-1].ravel()
    whole, part = np.divmod(steps.ravel(), 1)
    lag = np.array([np.maximum(whole, 1), whole + 1], dtype=np.intp)
    newer = damping * (1 - part)
    return Waves(source, lag, np.array([newer * (whole > 0), damping * part]), newer * (whole == 0))


def build_step(
    layout: LineSections, step_s: float, fault_s: Floats | None = None, opened: Bools | None = None
) -> StepMatrices:
    """`fault_s` is the fault's conductance between the phases, or None before it strikes.

    `opened` holds the open poles, by recorded end and phase. Voltages are recorded on the line's side of them.
    """
    circuit, modes = layout.circuit, layout.circuit.phases
    currents, waves = modes * len(circuit.emf_v), len(layout.surge_ohm)
    at_end = (layout.end_node[:, None] * modes + np.arange(modes)).ravel()
    at_fault = slice(modes * layout.fault_node, modes * (layout.fault_node + 1))
    at_node, admittance = np.eye(modes * layout.nodes)[at_end], _admittance(layout, opened)
    # Kirchhoff at the nodes: (sum of Y + G) v = x + sum of Y a.
    conductance = at_node.T @ admittance @ at_node
    if fault_s is not None:
        conductance[at_fault, at_fault] += circuit.to_phases.T @ fault_s @ circuit.to_phases
    resistance = np.linalg.inv(conductance)
    v_by_x, v_by_a = resistance[:, :currents], resistance[:, at_end] @ admittance
    carry, drive, by_old_a, direct = _runge_kutta(circuit, v_by_x[:currents], v_by_a[:currents], step_s)

    w, oscillator, g = np.split(np.eye(currents + 2 + waves), [currents, currents + 2])
    # The line's own voltage is a + Z i, and b is a + 2 Z i. Through a closed breaker, Z Y is 1.
    passed = layout.surge_ohm[:, None] * admittance
    b_by_w = 2 * passed @ v_by_x[at_end]
    b_by_a = b_by_w @ direct + 2 * passed @ (v_by_a[at_end] - np.eye(waves)) + np.eye(waves)
    at_once, source = layout.waves.at_once[:, None], layout.waves.source
    a = np.linalg.solve(np.eye(waves) - at_once * b_by_a[source], g + at_once * b_by_w[source] @ w)
    x = w + direct @ a
    v = v_by_x @ x + v_by_a @ a
    zi = passed @ (v[at_end] - a)
    turn = 2 * math.pi * circuit.frequency_hz * step_s
    rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
    advance = np.vstack([carry @ x + by_old_a @ a + drive @ oscillator, rotation @ oscillator, a + 2 * zi])
    at_ends = np.stack([a + zi, zi / layout.surge_ohm[:, None]]).reshape(2, -1, modes, w.shape[1])
    recorded = (circuit.to_phases @ at_ends[:, layout.recorded_ends]).swapaxes(0, 1).reshape(-1, w.shape[1])
    return StepMatrices(advance, recorded, x, a, circuit.to_phases[0] @ v[at_fault], direct)


def _admittance(layout: LineSections, opened: Bools | None) -> Floats:
    """Y in i = Y (v - a), by line end and mode: the surge impedance in series with the breaker's poles."""
    admittance = np.diag(1 / layout.surge_ohm)
    to_phases, modes = layout.circuit.to_phases, layout.circuit.phases
    for end, poles in zip(layout.recorded_ends, () if opened is None else opened, strict=False):
        own = slice(modes * end, modes * (end + 1))
        open_ohm = to_phases.T * _OPEN_OHM * poles @ to_phases
        admittance[own, own] = np.linalg.inv(np.diag(layout.surge_ohm[own]) + open_ohm)
    return admittance


def _runge_kutta(
    circuit: Circuit, v_by_x: Floats, v_by_a: Floats, step_s: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The next x by the present x, by (cos, sin), by the present a and by the next a, with a linear in between.

    For dy/dt = A y, a classical fourth-order step is exactly y' = (1 + hA + (hA)^2/2 + (hA)^3/6 + (hA)^4/24) y.
    Here y is x, the oscillator, the slope u that the waves give to x, and the change of u over the step.
    """
    size = len(v_by_x)
    inverse_l = np.linalg.inv(_spread(circuit.l_h))
    emf = np.outer(circuit.emf_v, circuit.to_phases.T @ BALANCED[: circuit.phases]).ravel()
    x, u, change, wave = slice(size), slice(size, 2 * size), slice(2 * size, 3 * size), slice(3 * size, None)
    rates = np.zeros((3 * size + 2, 3 * size + 2))
    rates[x, x] = -inverse_l @ (_spread(circuit.r_ohm) + v_by_x)
    rates[x, u] = np.eye(size)
    rates[u, change] = np.eye(size) / step_s
    rates[x, wave] = inverse_l @ np.column_stack([emf.real, -emf.imag])
    rates[wave, wave] = 2 * math.pi * circuit.frequency_hz * np.array([[0, -1], [1, 0]])
    fastest = np.abs(rates[x, x]).sum(axis=1).max()
    halvings = max(0, math.ceil(math.log2(fastest * step_s / _MAX_SUBSTEP)))
    one, ha = np.eye(len(rates)), rates * (step_s / 2**halvings)
    whole = np.linalg.matrix_power(one + ha @ (one + ha / 2 @ (one + ha / 3 @ (one + ha / 4))), 2**halvings)
    u_by_a = -inverse_l @ v_by_a
    return whole[x, x], whole[x, wave], (whole[x, u] - whole[x, change]) @ u_by_a, whole[x, change] @ u_by_a


def _spread(by_mode: Floats) -> Floats:
    """Matrices by mode, as one whose rows and columns run by bus and then by mode."""
    modes, buses, _ = by_mode.shape
    return np.asarray(np.einsum("mij,mn->imjn", by_mode, np.eye(modes)).reshape(modes * buses, -1))


def steady_state(step: StepMatrices, waves: Waves, turn: float) -> Complexes:
    """The phasor of the state that each step merely turns by `turn` radians. Starting from it leaves no transient."""
    size, currents = len(step.advance), len(step.currents)
    delay = (waves.weight * np.exp(-1j * turn * waves.lag)).sum(axis=0)
    closed = np.zeros((size, size), dtype=complex)
    closed[:currents] = step.advance[:currents] * np.exp(-1j * turn)
    closed[currents + 2 :] = delay[:, None] * step.advance[currents + 2 + waves.source]
    oscillator = np.zeros(size, dtype=complex)
    oscillator[currents : currents + 2] = 1, -1j
    return np.asarray(np.linalg.solve(np.eye(size) - closed, oscillator), dtype=complex)
