"""The breakers at a line's ends: once their contacts part, each pole interrupts at its next current zero."""

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch_sim.transients.circuit import TransientCase
from zonewatch_sim.transients.stepping import StepMatrices, build_step, lay_out


class BreakerPoles:
    def __init__(self, case: TransientCase, step: StepMatrices, step_s: float, parting_s: Floats) -> None:
        phases = case.circuit.phases
        self._layout, self._step, self._step_s = lay_out(case, step_s), step, step_s
        self._fault_s = case.fault.conductance_s(phases) if case.fault else None
        self._parting_s, self._now_s, self._due_s = parting_s[:, None], -step_s, float(parting_s.min())
        self._opened, self._current_a = (
            np.zeros((len(parting_s), phases), dtype=bool),
            np.zeros((len(parting_s), phases)),
        )

    def switched(self, state: Floats) -> StepMatrices | None:
        """Call it at every step. Where a pole interrupts, it returns the new matrices and fits `state` to them."""
        self._now_s += self._step_s
        if self._now_s < self._due_s:
            self._current_a.fill(0.0)
            return None
        before_a, self._current_a = (
            self._current_a,
            (self._step.recorded @ state).reshape(len(self._opened), 2, -1)[:, 1],
        )
        interrupts = (before_a * self._current_a < 0) & (self._now_s >= self._parting_s) & ~self._opened
        if not interrupts.any():
            return None
        self._opened |= interrupts
        self._due_s = float(np.where(self._opened, np.inf, self._parting_s).min())
        old, self._step = self._step, build_step(self._layout, self._step_s, self._fault_s, self._opened)
        # What is left of the current, one step after its zero, dies in the open pole. The others do not jump.
        state[: len(old.currents)] = (old.currents - self._step.direct @ old.arriving) @ state
        return self._step
