"""One run of the simulator as a user asks for it, and the figures that sum it up."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.faults.records.report import describe
from zonewatch.faults.records.signals import Signals
from zonewatch.inputs.errors import InputError, Problem
from zonewatch_sim.transients.circuit import Circuit, TransientCase
from zonewatch_sim.transients.circuit_file import Experiment, FaultSection
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.simulation import Ends, Timing, simulate
from zonewatch_sim.transients.whole_line import WholeLine

_USUAL_STEP_S = 1e-5
_LOAD_CYCLES = 3
_MAX_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class Outcome:
    case: TransientCase
    timing: Timing
    names: tuple[str, ...]
    ends: Ends
    assumed: tuple[str, ...]
    section: str = ""
    """The faulted one, on a line of several."""

    @property
    def title(self) -> str:
        fault = self.case.fault
        if fault is None:
            return "Switching on"
        through = f" through {fault.resistance_ohm:g} ohm" if fault.resistance_ohm else ""
        place = "on the far busbar" if fault.on_bus else f"at {100 * fault.position:g}% of the line"
        if self.section:
            place = (
                f"{'on the bus at the end' if fault.on_bus else f'at {100 * fault.position:.4g}%'} of {self.section}"
            )
        return f"{describe(fault.type)}{through} {place}, striking at {fault.angle_deg:g} degrees"

    def record(self) -> dict[str, Any]:
        line = self.case.circuit.lines[0]
        modes = {"zero": 0, "aerial": 1} if self.case.circuit.phases == 3 else {"single": 0}
        return {
            "text": self.title,
            "step_s": self.timing.step_s,
            "modes": [
                {
                    "mode": name,
                    "surge_ohm": line.surge_ohm[mode],
                    "travel_s": line.travel_s[mode],
                    "damping": line.damping[mode],
                    "cells": line.cells(self.timing.step_s)[mode],
                }
                for name, mode in modes.items()
            ],
            "ends": [{"end": name, **_figures(end)} for name, end in zip(self.names, self.ends, strict=True)],
            "assumed": list(self.assumed),
        }


def _figures(signals: Signals) -> dict[str, Any]:
    """By phase: the highest values from time zero on, and the amplitudes in the last cycles, if two have passed."""
    after, end_s = signals.between(0, np.inf), float(signals.time_s[-1])
    final = np.full((2, len(signals.voltage_v)), np.nan)
    if end_s >= 2 * signals.cycle_s:
        final = np.abs(signals.phasors(max(end_s - 3 * signals.cycle_s, 0), end_s))
    return {
        "peak_kv": np.abs(after.voltage_v).max(axis=1) / 1e3,
        "peak_ka": np.abs(after.current_a).max(axis=1) / 1e3,
        "final_kv": final[0] / 1e3,
        "final_ka": final[1] / 1e3,
    }


def run_experiment(circuit: Circuit, asked: Experiment, names: tuple[str, ...]) -> Outcome:
    case, timing = TransientCase(circuit, asked.fault.fault() if asked.fault else None), _timing(circuit, asked)
    return Outcome(case, timing, names, simulate([case], timing)[0], ())


def run_on_line(
    line: WholeLine,
    around: Surroundings,
    load_mw: float,
    asked: Experiment,
    names: tuple[str, ...],
    section: str | None,
) -> Outcome:
    """The fault's position counts along `section`, or without one along the way to the nearest terminal."""
    circuit, fault = line.circuit(around, load_mw), (asked.fault or FaultSection()).fault()
    fault = line.along(fault) if section is None else replace(fault, line=line.place_of(section))
    case, timing = TransientCase(circuit, fault), _timing(circuit, asked)
    faulted = line.section_ids[fault.line] if len(line.sections) > 1 else ""
    return Outcome(case, timing, names, simulate([case], timing)[0], (*around.assumed, *line.assumed), faulted)


def _timing(circuit: Circuit, asked: Experiment) -> Timing:
    run, travel_s = (
        asked.run,
        float(sum(line.travel_s.min() for line in circuit.lines[: circuit.recorded_lines[0] + 1])),
    )
    step_s = run.step_us * 1e-6 if run.step_us else min(_USUAL_STEP_S, travel_s)
    if step_s > travel_s * (1 + 1e-9):
        rule = f"a step of {run.step_us:g} us is longer than the line's travel time, {1e6 * travel_s:.4g} us"
        raise InputError(Problem(rule, remedy="Take a shorter step: a wave must not cross the line within one."))
    steps_per_sample = 1
    if run.sample_hz:
        steps_per_sample = int(np.ceil(1 / (run.sample_hz * step_s) - 1e-9))
        step_s = 1 / (run.sample_hz * steps_per_sample)
    before_s = _LOAD_CYCLES / circuit.frequency_hz if asked.fault else 0.0
    after_s = max(run.duration_ms / 1e3, 2 * step_s * steps_per_sample)
    if (steps := (before_s + after_s) / step_s) > _MAX_STEPS:
        rule = f"this takes {steps:,.0f} steps of {1e6 * step_s:.3g} us, and the limit is {_MAX_STEPS:,}"
        raise InputError(Problem(rule, remedy="Shorten the duration, or lengthen the step."))
    return Timing(step_s, before_s, after_s, steps_per_sample)
