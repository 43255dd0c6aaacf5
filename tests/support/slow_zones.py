"""Distance zones the slow and obvious way, read from the tables and tested one point at a time.

Each test returns how far inside the point is, as a share: negative outside. No geometry is shared with the product.
"""

import cmath
import math
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """One shape of one zone for one kind of loop, looking one way, in primary ohms."""

    zone: int
    delay_s: float
    """Infinite if it does not trip by its timer."""
    k0: complex
    reverse: bool = False
    corners: tuple = ()
    reach: complex = 0j
    """A mho's; then there are no corners."""
    offset: float = 0.0
    remembers: bool = False
    blinder: tuple = ()
    """A mho's: the line's impedance, and where the blinders cut the R axis."""

    def depth(self, ohm, polarising=None):
        """`polarising` is the remembered voltage over the loop's current."""
        sign = -1 if self.reverse else 1
        ohm = sign * ohm
        if self.corners:
            return _polygon_depth(self.corners, ohm)
        if self.remembers and polarising is not None:
            depth = math.cos(cmath.phase((self.reach - ohm) / (sign * polarising)))
            depth *= min(abs(self.reach - ohm) / abs(self.reach), 1)
        else:
            back = -self.offset * self.reach / abs(self.reach)
            depth = (abs(self.reach - back) / 2 - abs(ohm - (self.reach + back) / 2)) / abs(ohm)
        if self.blinder:
            line, side = self.blinder
            depth = min(depth, 1 - abs(ohm.real - ohm.imag * line.real / line.imag) / side)
        return depth


def shapes_of(grid, relay, group, earth, zones, setting):
    """`zones` and `setting` give what the groups table's own columns hold, or else the calculated settings."""
    table, line, k0 = grid.relay_zones, complex(zones.line_ohm[setting]), complex(zones.k0[setting])
    rows = [
        row
        for row in range(len(table))
        if (table.relay[row], table.group[row]) == (relay, group)
        and table.loop[row] in ("both", "earth" if earth else "phase")
    ]
    shapes = [shape for row in rows for shape in _shapes_in_row(grid, row, earth, line, k0)]
    has_rows = any((table.relay == relay) & (table.group == group))
    for zone in {1, 2, 3} - {shape.zone for shape in shapes}:
        if has_rows:
            x, r, delay_s = _columns(grid, relay, group, zone, earth)
        else:
            reach = zones.rpe_ohm if earth else zones.rpp_ohm
            x, r, delay_s = (float(each[setting, zone - 1]) for each in (zones.x_ohm, reach, zones.t_s))
        if x > 0 and r > 0:
            shapes.append(Shape(zone, delay_s, k0, corners=_quadrilateral(line, x, _side(r, earth, k0))))
    return shapes


def group_value(grid, relay, group, column, default=math.nan):
    groups = grid.groups
    for row in range(len(groups)):
        if (groups.relay[row], groups.group[row]) == (relay, group):
            return getattr(groups, column)[row]
    return default


def load_wedges(grid, relay, group):
    """The load blinders, each as its direction, its ohms, and its angles above and below the R axis."""

    def first_given(*columns):
        values = (float(group_value(grid, relay, group, column)) for column in columns)
        return next((value for value in values if not math.isnan(value)), math.nan)

    export = first_given("load_ohm"), first_given("load_lag_deg"), first_given("load_lead_deg", "load_lag_deg")
    imports = (
        first_given("reverse_load_ohm"),
        first_given("reverse_load_lag_deg", "load_lag_deg"),
        first_given("reverse_load_lead_deg", "load_lead_deg", "load_lag_deg", "reverse_load_lag_deg"),
    )
    wedges = (1, *export), (-1, *imports)
    return [(sign, ohm * _to_primary(grid, relay), lag, lead) for sign, ohm, lag, lead in wedges if ohm > 0]


def load_depth(wedge, ohm):
    sign, least_ohm, lag_deg, lead_deg = wedge
    angle = cmath.phase(sign * ohm)
    return min(abs(ohm) / least_ohm - 1, math.radians(lag_deg) - angle, math.radians(lead_deg) + angle)


def _to_primary(grid, relay):
    relays = grid.relays
    if relays.ohms[relay] == "primary":
        return 1.0
    vt = relays.vt_primary_v[relay] / relays.vt_secondary_v[relay]
    return float(vt * relays.ct_secondary_a[relay] / relays.ct_primary_a[relay])


def _to_loop(grid, relay):
    return _to_primary(grid, relay) * (2 if grid.relays.resistance[relay] == "phase" else 1)


def _side(loop_ohm, earth, k0):
    return loop_ohm / abs(1 + k0) if earth else loop_ohm / 2


def _columns(grid, relay, group, zone, earth):
    x = group_value(grid, relay, group, f"x{zone}_ohm") * _to_primary(grid, relay)
    r = group_value(grid, relay, group, f"r{zone}{'pe' if earth else 'pp'}_ohm") * _to_loop(grid, relay)
    return float(x), float(r), 0.0 if zone == 1 else float(group_value(grid, relay, group, f"t{zone}_s"))


def _shapes_in_row(grid, row, earth, line, k0):
    table = grid.relay_zones
    relay, kind = table.relay[row], table.shape[row]
    scale = _to_primary(grid, relay)
    if not math.isnan(table.k0[row]):
        k0 = cmath.rect(table.k0[row], math.radians(table.k0_deg[row]))
    side = _side(float(table.r_ohm[row]) * _to_loop(grid, relay), earth, k0)
    if kind == "quadrilateral":
        form = {"corners": _quadrilateral(line, float(table.x_ohm[row]) * scale, side)}
    elif kind == "polygon":
        pairs = re.findall(r"\((\S+) (\S+)\)", table.corners[row])
        form = {"corners": tuple(scale * complex(float(r), float(x)) for r, x in pairs)}
    else:
        angle = cmath.phase(line) if math.isnan(table.angle_deg[row]) else math.radians(table.angle_deg[row])
        form = {
            "reach": cmath.rect(table.reach_ohm[row] * scale, angle),
            "offset": float(table.offset_ohm[row]) * scale if table.offset_ohm[row] > 0 else 0.0,
            "remembers": kind == "memory_mho",
            "blinder": (line, side) if side > 0 else (),
        }
    delay_s = math.inf if not table.trips[row] else 0.0 if math.isnan(table.t_s[row]) else float(table.t_s[row])
    ways = {"forward": [False], "reverse": [True], "both": [False, True]}[table.direction[row]]
    return [Shape(int(table.zone[row]), delay_s, k0, reverse, **form) for reverse in ways]


def _quadrilateral(line, x, side):
    """The corners, anticlockwise: a wide forward wedge, cut at the top and on both sides."""
    far = 100 * (x + side) * abs(line) / line.imag
    corners = [0j, *(cmath.rect(far, math.radians(angle)) for angle in (-15, 50, 115))]
    slant = line.real / line.imag
    for room in (
        lambda z: x - z.imag,
        lambda z: side - (z.real - slant * z.imag),
        lambda z: side + (z.real - slant * z.imag),
    ):
        kept = []
        for a, b in zip(corners, corners[1:] + corners[:1], strict=True):
            if room(a) >= 0:
                kept.append(a)
            if room(a) * room(b) < 0:
                kept.append(a + (b - a) * room(a) / (room(a) - room(b)))
        corners = kept
    return tuple(corners)


def _polygon_depth(corners, point):
    """The distance to the nearest side. Seen from a point inside, the sides go once round."""
    turned, nearest = 0.0, math.inf
    for a, b in zip(corners, corners[1:] + corners[:1], strict=True):
        turned += cmath.phase((b - point) * (a - point).conjugate())
        along = min(max(((point - a) / (b - a)).real, 0), 1)
        nearest = min(nearest, abs(a + along * (b - a) - point))
    return nearest / abs(point) * (1 if abs(turned) > math.pi else -1)
