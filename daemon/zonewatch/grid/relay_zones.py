"""The table of zones that the columns of a group cannot hold: other shapes, directions, loops and timers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.columns import Table, flag, integer, number, ref, text
from zonewatch.grid.relays import MAX_GROUPS, NORMAL_GROUP, SHAPES

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

MAX_ZONES = 5
LAST_ZONE = MAX_ZONES + 1
"""One more may serve teleprotection alone, as a SIPROTEC's Z1B does beside Z1 to Z5."""
MAX_CORNERS = 24
DIRECTIONS = ("forward", "reverse", "both")
_NUMBER = r"[-+]?(?:\d{1,9}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d\d?)?"
_CORNER = re.compile(rf"\(\s*({_NUMBER})\s+({_NUMBER})\s*\)")
_OWN_COLUMNS = {
    "quadrilateral": (("x_ohm", "r_ohm"), ()),
    "mho": (("reach_ohm",), ("angle_deg", "offset_ohm", "r_ohm")),
    "memory_mho": (("reach_ohm",), ("angle_deg", "r_ohm")),
    "polygon": (("corners",), ()),
}
"""By shape: the columns that it needs, and those that it may have."""


@dataclass(frozen=True, eq=False, repr=False)
class RelayZones(Table):
    """Zones of any shape, in each relay's own ohms. A row takes the place of its zone and loop in the groups table."""

    KEY: ClassVar[tuple[str, ...]] = ("relay", "group", "zone", "loop", "shape")

    relay: Ints = ref("The relay.", "relays")
    group: Ints = integer(
        "The group. It needs no row in the groups table.", required=True, minimum=1, maximum=MAX_GROUPS
    )
    zone: Ints = integer(
        "The zone's number. Zone 6 only serves teleprotection.", required=True, minimum=1, maximum=LAST_ZONE
    )
    loop: Texts = text("The faults that it measures.", "both", choices=("both", "phase", "earth"))
    shape: Texts = text(
        "A mho is self-polarised, and a memory_mho fully by memory. Two shapes of one zone add up.",
        required=True,
        choices=(*SHAPES, "polygon"),
    )
    direction: Texts = text("A reverse zone is the shape turned by 180 degrees.", "forward", choices=DIRECTIONS)
    t_s: Floats = number("Its delay; for zone 1, 0 by default.", minimum=0, maximum=60)
    trips: Bools = flag("Whether it trips by its timer. If not, it only serves teleprotection.", True)
    x_ohm: Floats = number("A quadrilateral's reactance.", minimum=0)
    r_ohm: Floats = number("A quadrilateral's resistive reach, or that of a mho's blinders.", minimum=0)
    reach_ohm: Floats = number("A mho's reach, along its angle.", minimum=0)
    angle_deg: Floats = number("A mho's angle; by default the line's.", minimum=1, maximum=90)
    offset_ohm: Floats = number("How far a mho reaches back past the origin.", minimum=0)
    corners: Texts = text("A polygon's corners in order, in the impedance plane of its loop: (R X) (R X) (R X).")
    k0: Floats = number("Size of this zone's earth compensation, where it is not the group's.", minimum=0)
    k0_deg: Floats = number("Its angle.", minimum=-180, maximum=180)

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        found = [(row, rule) for broken, rule in self._rules(grid) for row in np.flatnonzero(broken).tolist()]
        found += [(row, rule) for row, corners in enumerate(self.corners) if corners and (rule := _flaw_of(corners))]
        for row, rule in found:
            yield (
                row,
                f"relay {grid.relays.id[self.relay[row]]}, group {self.group[row]}, zone {self.zone[row]}: {rule}",
            )

    def _rules(self, grid: Grid) -> Iterator[tuple[Bools, str]]:
        columns = self.arrays()
        for name in ("x_ohm", "r_ohm", "reach_ohm", "angle_deg", "offset_ohm", "corners"):
            given = columns[name] != "" if name == "corners" else ~np.isnan(columns[name])
            for shape, (needed, optional) in _OWN_COLUMNS.items():
                if name in needed:
                    yield (self.shape == shape) & ~given, f"{name} is missing, and a {shape} needs it"
                elif name not in optional:
                    yield (self.shape == shape) & given & (columns[name] != 0), f"a {shape} has no {name}"
        for name in ("x_ohm", "r_ohm", "reach_ohm"):
            yield columns[name] == 0, f"{name} must be above 0: leave out a zone that is off"
        yield self.trips & (self.zone > MAX_ZONES), f"only zones 1 to {MAX_ZONES} trip by a timer: set trips to no"
        yield self.trips & (self.zone > 1) & np.isnan(self.t_s), "t_s is missing: give it, or set trips to no"
        yield np.isnan(self.k0) != np.isnan(self.k0_deg), "give both k0 and k0_deg, or neither"
        yield (self.loop == "phase") & ~np.isnan(self.k0), "a phase zone has no k0"
        yield (self.k0 == 1) & (np.abs(self.k0_deg) == 180), "k0 is -1, so the earth loop would measure no current"
        has_normal = np.isin(self.relay, grid.groups.relay[grid.groups.group == NORMAL_GROUP])
        yield ~has_normal, f"group {NORMAL_GROUP}, the normal one, is missing for this relay"
        keys = list(zip(self.relay.tolist(), self.group.tolist(), self.zone.tolist(), self.shape.tolist(), strict=True))
        for_both = {key for key, loop in zip(keys, self.loop, strict=True) if loop == "both"}
        twice = np.array([key in for_both for key in keys], dtype=bool) & (self.loop != "both")
        yield twice, "another row gives this shape for both loops"


def corners_of(written: str) -> list[complex]:
    """The corners in a cell; none if it holds anything else."""
    if _CORNER.sub("", written).strip(" ,;"):
        return []
    return [complex(*(float(each.replace(",", ".")) for each in pair)) for pair in _CORNER.findall(written)]


def corners_text(corners: list[complex]) -> str:
    return " ".join(f"({corner.real + 0.0:.6g} {corner.imag + 0.0:.6g})" for corner in corners)


def _flaw_of(written: str) -> str:
    corners = corners_of(written)
    if not 3 <= len(corners) <= MAX_CORNERS:
        return f"corners must be 3 to {MAX_CORNERS} pairs such as (0 0) (4 -1) (6 9) (-3 9)"
    sides = list(zip(corners, [*corners[1:], corners[0]], strict=True))
    if any(_parts(*one, *other) and _parts(*other, *one) for one, other in combinations(sides, 2)):
        return "the polygon's sides cross: give the corners in order"
    area = abs(sum((a.conjugate() * b).imag for a, b in sides)) / 2
    return "" if area > 1e-9 * max(map(abs, corners)) ** 2 else "the polygon has no area"


def _parts(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether c and d lie on different sides of the line through a and b."""
    return ((b - a).conjugate() * (c - a)).imag * ((b - a).conjugate() * (d - a)).imag < -1e-12
