"""What a setting file says of one group, whatever its format. The tables' groups take the same form, to be compared."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field, replace

from zonewatch.inputs.errors import InputError, Problem

MAX_FILE_BYTES = 4 * 2**20
MAX_OHM = 1e5
MAX_DELAY_S = 60.0


@dataclass(frozen=True)
class ZoneSetting:
    """One shape of one zone for one kind of loop, in the terms of the table relay_zones. NaN is not given."""

    zone: int
    earth: bool
    shape: str
    reverse: bool = False
    t_s: float = math.inf
    """Infinity for a zone that does not trip by a timer."""
    k0: complex = 0j
    x_ohm: float = math.nan
    r_ohm: float = math.nan
    """Per loop."""
    reach_ohm: float = math.nan
    angle_deg: float = math.nan
    offset_ohm: float = 0.0
    corners: tuple[complex, ...] = ()
    """Those of a reverse zone are turned to look forward."""

    @property
    def is_mho(self) -> bool:
        return self.shape in ("mho", "memory_mho")

    @property
    def loop(self) -> str:
        return "earth" if self.earth else "phase"

    @property
    def loop_factor(self) -> float:
        """The ohms per loop for one ohm along the R axis of its impedance plane."""
        return abs(1 + self.k0) if self.earth else 2.0

    def scaled(self, factor: float) -> ZoneSetting:
        return replace(
            self,
            x_ohm=self.x_ohm * factor,
            r_ohm=self.r_ohm * factor,
            reach_ohm=self.reach_ohm * factor,
            offset_ohm=self.offset_ohm * factor,
            corners=tuple(corner * factor for corner in self.corners),
        )


@dataclass(frozen=True)
class LoadBlinder:
    """A wedge that is cut out of the phase zones. That for an import is turned by 180 degrees."""

    reverse: bool
    ohm: float
    lag_deg: float
    lead_deg: float


@dataclass(frozen=True)
class InstrumentRatio:
    """A current or voltage transformer. Some files give the ratio without the rated secondary value."""

    ratio: float
    secondary: float = math.nan


@dataclass
class GroupSettings:
    """One setting group of one relay."""

    file: str
    number: int | None = None
    """None where the file does not say."""
    zones: list[ZoneSetting] = field(default_factory=list)
    blinders: list[LoadBlinder] = field(default_factory=list)
    is_primary: bool = False
    step_ohm: float = 0.001
    ct: InstrumentRatio | None = None
    vt: InstrumentRatio | None = None
    rated_a: float = math.nan
    rated_v: float = math.nan
    """The relay's rated secondary current and voltage, which a file may give without any ratio."""
    frequency_hz: float = math.nan
    line_ohm: float = math.nan
    line_deg: float = math.nan
    scheme: dict[str, str | float] | None = None
    """Cells of the table relay_schemes. The kind is "none" for no scheme, and absent where it is not known."""
    teleprotection: str | None = None
    """As in the groups table; None where the file does not say."""
    tells_polarisation: bool = False
    warnings: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    """How the relay measures otherwise than the studies do."""

    @property
    def k0(self) -> complex | None:
        """That of its first earth zone."""
        earth = [zone for zone in self.zones if zone.earth]
        return min(earth, key=lambda zone: zone.zone).k0 if earth else None

    def scaled(self, factor: float) -> GroupSettings:
        return replace(
            self,
            zones=[zone.scaled(factor) for zone in self.zones],
            blinders=[replace(blinder, ohm=blinder.ohm * factor) for blinder in self.blinders],
            step_ohm=self.step_ohm * factor,
            line_ohm=self.line_ohm * factor,
        )


@dataclass
class FileReading:
    """The groups in one relay's files, and by file the names of the settings that were not understood."""

    groups: list[GroupSettings]
    not_understood: dict[str, list[str]]
    warnings: list[str] = field(default_factory=list)


def refusal(rule: str, file: str, place: str = "", remedy: str = "") -> InputError:
    return InputError(Problem(rule, file, place, remedy))


def from_polar(size: float, angle_deg: float) -> complex:
    return cmath.rect(size, math.radians(angle_deg))


def degrees_of(value: complex) -> float:
    return math.degrees(cmath.phase(value))
