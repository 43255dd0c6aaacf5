"""Run many cases side by side: one pass of Python per time step serves the whole batch."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.faults.records.signals import Signals
from zonewatch.grid.arrays import Complexes, Floats
from zonewatch_sim.transients.breakers import BreakerPoles
from zonewatch_sim.transients.circuit import TransientCase
from zonewatch_sim.transients.stepping import StepMatrices, Waves, build_step, lay_out, steady_state

_CASES_IN_CACHE = 128

Ends = tuple[Signals, ...]


@dataclass(frozen=True)
class Timing:
    """Time zero is when the fault strikes or the source is switched on."""

    step_s: float
    before_s: float
    after_s: float
    steps_per_sample: int = 1
    """Each sample is the mean of so many steps, as from an integrating converter."""

    @property
    def sample_s(self) -> float:
        return self.step_s * self.steps_per_sample

    @property
    def samples_before(self) -> int:
        return round(self.before_s / self.sample_s)

    @property
    def samples_after(self) -> int:
        return max(1, round(self.after_s / self.sample_s))

    @property
    def time_s(self) -> Floats:
        middle_s = (self.sample_s - self.step_s) / 2
        return np.arange(-self.samples_before, self.samples_after) * self.sample_s + middle_s


@dataclass(frozen=True, eq=False)
class _Start:
    step: StepMatrices
    waves: Waves
    state: Floats
    turn: float
    outgoing: Complexes
    recorded: Complexes
    """Phasors of the time before zero."""


def simulate(cases: Sequence[TransientCase], timing: Timing) -> list[Ends]:
    """For each case, the signals at its recorded ends."""
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, case in enumerate(cases):
        sizes = len(case.circuit.emf_v), len(case.circuit.lines), len(case.circuit.recorded_lines)
        alike[case.circuit.phases, *sizes, case.fault is None].append(number)
    results: dict[int, Ends] = {}
    for numbers in alike.values():
        for batch in np.array_split(numbers, math.ceil(len(numbers) / _CASES_IN_CACHE)):
            starts = [_start(cases[number], timing.step_s) for number in batch]
            for number, start, after in zip(batch.tolist(), starts, _run(starts, timing), strict=True):
                results[number] = _signals(cases[number], start, after, timing)
    return [results[number] for number in range(len(cases))]


def simulate_trip(case: TransientCase, timing: Timing, parting_s: Floats) -> Ends:
    """As `simulate`, but the contacts of the recorded ends' breakers part at these times."""
    start, every_step = _start(case, timing.step_s), timing.samples_after * timing.steps_per_sample
    steps = Timing(timing.step_s, 0.0, every_step * timing.step_s)
    (after,) = _run([start], steps, BreakerPoles(case, start.step, timing.step_s, parting_s))
    return _signals(case, start, after.reshape(len(after), -1, timing.steps_per_sample).mean(axis=2), timing)


def _start(case: TransientCase, step_s: float) -> _Start:
    layout = lay_out(case, step_s)
    healthy = build_step(layout, step_s)
    turn = 2 * math.pi * case.circuit.frequency_hz * step_s
    currents = len(healthy.currents)
    if case.fault is None:
        rest = np.zeros(len(healthy.advance), dtype=complex)
        state, phase = rest.real.copy(), -math.pi / 2 - np.angle(case.circuit.emf_v[0])
        state[currents : currents + 2] = math.cos(phase), math.sin(phase)
        return _Start(healthy, layout.waves, state, turn, rest[currents + 2 :], np.asarray(healthy.recorded @ rest))
    steady = steady_state(healthy, layout.waves, turn)
    steady *= np.exp(1j * (math.radians(case.fault.angle_deg - 90) - np.angle(healthy.fault_voltage @ steady)))
    faulted = build_step(layout, step_s, case.fault.conductance_s(case.circuit.phases))
    state = steady.real.copy()
    # The currents in the inductances do not jump.
    state[:currents] = (healthy.currents - faulted.direct @ healthy.arriving) @ steady.real
    outgoing = np.asarray(healthy.advance[currents + 2 :] @ steady)
    return _Start(faulted, layout.waves, state, turn, outgoing, np.asarray(healthy.recorded @ steady))


def _run(starts: list[_Start], timing: Timing, breakers: BreakerPoles | None = None) -> Floats:
    """What is recorded from time zero on, by case, signal and sample. `breakers` need one case, at every step."""
    advance = np.array([start.step.advance for start in starts])
    recorded = np.array([start.step.recorded for start in starts]) / timing.steps_per_sample
    weight = np.stack([start.waves.weight for start in starts], axis=1)
    lag = np.stack([start.waves.lag for start in starts], axis=1)
    outgoing = np.array([start.outgoing for start in starts])
    cells, (count, waves) = int(lag.max()), outgoing.shape
    # The wave stores are one ring, held twice over, so that its last `cells` entries always lie in one piece.
    past = np.exp(1j * np.outer(np.arange(-cells, 0), [start.turn for start in starts]))
    ring = np.tile((past[:, :, None] * outgoing).real, (2, 1, 1))
    source = np.array([start.waves.source for start in starts]) + waves * np.arange(count)[:, None]
    wanted, flat = (cells - lag) * outgoing.size + source, ring.reshape(-1)

    state = np.array([start.state for start in starts])[:, :, None]
    following, total = np.empty_like(state), np.empty_like(state)
    samples = np.empty((timing.samples_after, *recorded.shape[:2], 1))
    oldest = 0
    for sample in samples:
        total.fill(0.0)
        for _ in range(timing.steps_per_sample):
            stored = flat[oldest * outgoing.size :].take(wanted)
            stored *= weight
            np.add(stored[0], stored[1], out=state[:, -waves:, 0])
            if breakers is not None and (step := breakers.switched(state[0, :, 0])):
                advance[0], recorded[0] = step.advance, step.recorded
            total += state
            np.matmul(advance, state, out=following)
            ring[oldest::cells] = following[:, -waves:, 0]
            state, following, oldest = following, state, (oldest + 1) % cells
        np.matmul(recorded, total, out=sample)
    return np.moveaxis(samples[..., 0], 0, -1)


def _signals(case: TransientCase, start: _Start, after: Floats, timing: Timing) -> Ends:
    steps = np.arange(-timing.samples_before * timing.steps_per_sample, 0).reshape(-1, timing.steps_per_sample)
    before = np.outer(start.recorded, np.exp(1j * start.turn * steps).mean(axis=1)).real
    time_s, frequency_hz = timing.time_s, case.circuit.frequency_hz
    ends = np.hstack([before, after]).reshape(-1, 2, case.circuit.phases, len(time_s))
    return tuple(Signals(time_s, voltage_v, current_a, frequency_hz) for voltage_v, current_a in ends)
