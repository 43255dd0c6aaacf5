"""The small TOML file that describes one line between two sources."""

import cmath
import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from zonewatch.grid.arrays import Floats
from zonewatch.inputs.options import Options
from zonewatch_sim.transients.circuit import FAULT_TYPES, Circuit, Fault, WaveLine, by_mode


class LineSection(Options):
    length_km: float = Field(ge=0.001, le=5000)
    r_ohm_km: float = Field(ge=0, le=100)
    l_mh_km: float = Field(ge=0.01, le=100)
    c_nf_km: float = Field(ge=0.1, le=10_000)
    r0_ohm_km: float | None = Field(None, ge=0, le=100)
    l0_mh_km: float | None = Field(None, ge=0.01, le=100)
    c0_nf_km: float | None = Field(None, ge=0.1, le=10_000)


class EndSection(Options):
    """A source behind a resistance and an inductance. With no voltage it is a load."""

    emf_pu: float = Field(ge=0, le=10)
    angle_deg: float = Field(0.0, ge=-360, le=360)
    r_ohm: float = Field(ge=0, le=1e9)
    l_mh: float = Field(ge=0.001, le=1e9)
    r0_ohm: float | None = Field(None, ge=0, le=1e9)
    l0_mh: float | None = Field(None, ge=0.001, le=1e9)


class FaultSection(Options):
    type: str = "AG"
    position: float = Field(0.5, ge=0, le=1)
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    angle_deg: float = Field(90.0, ge=-360, le=360)

    @field_validator("type")
    @classmethod
    def _known_type(cls, name: str) -> str:
        if name.upper() not in FAULT_TYPES:
            raise ValueError(f"it must be one of {', '.join(FAULT_TYPES)}")
        return name.upper()

    def fault(self) -> Fault:
        """At the very end of the line it is on the busbar there, so that the line's current is what is recorded."""
        return Fault(self.type, self.position, self.resistance_ohm, self.angle_deg, on_bus=self.position == 1)


class RunSection(Options):
    step_us: float | None = Field(None, ge=0.01, le=1000)
    duration_ms: float = Field(100.0, ge=0.1, le=60_000)
    sample_hz: float | None = Field(None, ge=400, le=1e8)


class Experiment(Options):
    """What the flags of `transient` can change. Without a fault, the sources are switched on."""

    fault: FaultSection | None = None
    run: RunSection = RunSection()


class CircuitFile(Experiment):
    phases: Literal[1, 3]
    voltage_kv: float = Field(gt=0, le=2000)
    frequency_hz: float = Field(50.0, ge=10, le=400)
    line: LineSection
    sending: EndSection
    receiving: EndSection

    @model_validator(mode="after")
    def _fits_its_phases(self) -> Self:
        zero = {"line.r0_ohm_km": self.line.r0_ohm_km, "line.l0_mh_km": self.line.l0_mh_km}
        zero["line.c0_nf_km"] = self.line.c0_nf_km
        for name, end in (("sending", self.sending), ("receiving", self.receiving)):
            zero |= {f"{name}.r0_ohm": end.r0_ohm, f"{name}.l0_mh": end.l0_mh}
        if wrong := [key for key, value in zero.items() if (value is None) == (self.phases == 3)]:
            need = "three phases need" if self.phases == 3 else "one phase has no use for"
            raise ValueError(f"{need} the zero sequence: {', '.join(wrong)}")
        if self.phases == 1 and self.fault and self.fault.type != "AG":
            raise ValueError(f"with one phase the only fault is AG, not {self.fault.type}")
        if not (self.sending.emf_pu or self.receiving.emf_pu):
            raise ValueError("one of the ends needs an emf_pu above 0")
        return self

    def circuit(self) -> Circuit:
        def modes(positive: float, zero: float | None) -> Floats:
            return np.array([positive]) if zero is None else by_mode(positive, zero)

        km, ends = self.line.length_km, (self.sending, self.receiving)
        line = WaveLine(
            0,
            1,
            km * modes(self.line.r_ohm_km, self.line.r0_ohm_km),
            km * modes(self.line.l_mh_km, self.line.l0_mh_km) * 1e-3,
            km * modes(self.line.c_nf_km, self.line.c0_nf_km) * 1e-9,
        )
        r_ohm = np.array([modes(end.r_ohm, end.r0_ohm) for end in ends]).T[:, None] * np.eye(2)
        l_h = np.array([modes(end.l_mh, end.l0_mh) for end in ends]).T[:, None] * np.eye(2) * 1e-3
        emf_pu = np.array([cmath.rect(end.emf_pu, math.radians(end.angle_deg)) for end in ends])
        return Circuit(self.frequency_hz, (line,), r_ohm, l_h, 1e3 * self.voltage_kv * math.sqrt(2 / 3) * emf_pu)
