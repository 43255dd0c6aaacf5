"""From a transformer as its nameplate describes it to branches.

Each winding is an ideal ratio from its bus to a common core at 1 pu, with the series impedance in the core. Impedances
here are per unit on 1 MVA, that is ohms over the square of the rated kV, and admittances are MVA at rated voltage.
"""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any

from zonewatch.grid.readers.importing import GridDraft, Row


@dataclass
class Winding:
    bus: int
    rated_kv: float
    rated_mva: float
    closed: bool
    ratio: complex = 1.0
    """Its voltage at the present tap over the rated one; a positive angle leads the core."""
    y_mva: complex = 0j
    """Magnetising admittance, on the core's side of the tap."""
    connection: str = ""
    neutral_ohm: complex = 0j
    columns: Row = field(default_factory=dict)
    """Further columns of its branch."""

    def turns(self, draft: GridDraft) -> float:
        """Its present voltage in per unit of its bus's."""
        return float(abs(self.ratio) * self.rated_kv / draft.bus(self.bus)["base_kv"])

    def end(self, draft: GridDraft, end: str) -> Row:
        y_pu = self.y_mva / draft.base_mva / self.turns(draft) ** 2
        return {
            f"{end}_bus": self.bus,
            f"closed_{end}": self.closed,
            f"rated_{end}_kv": self.rated_kv,
            f"winding_{end}": self.connection,
            f"g_{end}_pu": y_pu.real,
            f"b_{end}_pu": y_pu.imag,
            f"neutral_r_{end}_ohm": self.neutral_ohm.real,
            f"neutral_x_{end}_ohm": self.neutral_ohm.imag,
        }


def add_two_windings(
    draft: GridDraft, first: Winding, second: Winding, z: complex, z0: complex | None, **row: Any
) -> int:
    """A winding that alone is off its rated tap becomes the from end, so that the impedance stays the rated one."""
    if math.isclose(abs(first.ratio), 1) and not math.isclose(abs(second.ratio), 1):
        first, second = second, first
    scale = draft.base_mva * second.turns(draft) ** 2
    return draft.add_transformer(
        z * scale,
        tap=first.turns(draft) / second.turns(draft),
        shift_deg=math.degrees(cmath.phase(first.ratio / second.ratio)),
        rated_mva=first.rated_mva if first.rated_mva > 0 else second.rated_mva,
        **first.end(draft, "from") | second.end(draft, "to") | _zero_sequence(z0, scale) | row,
    )


def add_three_windings(
    draft: GridDraft, transformer: str, windings: list[Winding], z: list[complex], z0: list[complex] | None, **row: Any
) -> None:
    """`z` and `z0` are those of the star's legs. The star point has the first winding's rated voltage."""
    first, in_service = windings[0], any(winding.closed for winding in windings)
    near = draft.bus(first.bus)
    voltage = {
        "vm_pu": near.get("vm_pu", 1.0) / first.turns(draft),
        "va_deg": near.get("va_deg", 0.0) - math.degrees(cmath.phase(first.ratio)),
    }
    star = draft.add_star(transformer, first.bus, first.rated_kv, **voltage)
    for at, winding in enumerate(windings):
        draft.add_leg(
            transformer,
            at + 1,
            z[at] * draft.base_mva,
            to_bus=star,
            closed_to=in_service,
            tap=winding.turns(draft),
            shift_deg=math.degrees(cmath.phase(winding.ratio)),
            rated_mva=winding.rated_mva,
            rated_to_kv=first.rated_kv,
            **winding.end(draft, "from") | _zero_sequence(z0[at] if z0 else None, draft.base_mva),
            **winding.columns | row,
        )


def _zero_sequence(z0: complex | None, scale: float) -> Row:
    return {} if z0 is None else {"r0_pu": z0.real * scale, "x0_pu": z0.imag * scale}
