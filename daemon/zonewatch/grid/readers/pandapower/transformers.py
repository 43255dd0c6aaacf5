"""pandapower's transformers, with the T circuit that its power flow uses."""

import cmath
import math

from zonewatch.grid.readers.importing import impedance, star_of, windings_of
from zonewatch.grid.readers.nameplates import Winding, add_three_windings, add_two_windings
from zonewatch.grid.readers.pandapower.frames import FrameRow
from zonewatch.grid.readers.pandapower.net import Net, permitted_loading

Characteristics = dict[tuple[str, str], FrameRow]
"""The rows of trafo_characteristic_table, by characteristic and step."""

_SIDES = ("hv", "mv", "lv")


def characteristic_key(entry: FrameRow, table: str = "id_characteristic", step: str = "step") -> tuple[str, str]:
    return f"{entry.number(table):g}", f"{entry.number(step):g}"


def _at_tap(net: Net, characteristics: Characteristics, entry: FrameRow) -> FrameRow:
    """The transformer with the values that its characteristic gives for the present tap."""
    if entry.flag("tap_dependent_impedance", False):
        net.note("ignored", "spline characteristics of the impedance, for transformers", entry.id)
    if not entry.flag("tap_dependency_table", False):
        return entry
    key = characteristic_key(entry, "id_characteristic_table", "tap_pos")
    if key not in characteristics:
        entry.refuse(f"trafo_characteristic_table has no step {key[1]} of characteristic {key[0]}")
    given = {name: value for name, value in characteristics[key].values.items() if value is not None}
    return FrameRow(entry.file, entry.table, entry.index, entry.values | given)


def _tap_ratio(entry: FrameRow, side: str, tap: str) -> complex:
    if entry.text(f"{tap}_side") != side or entry.raw(f"{tap}_pos") is None:
        return 1.0
    if tap == "tap" and entry.flag("tap_dependency_table", False):
        return cmath.rect(entry.positive("voltage_ratio"), math.radians(entry.number("angle_deg", 0.0)))
    kind = entry.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in entry.values:  # before pandapower 3.0
        kind = "Ideal" if entry.flag(f"{tap}_phase_shifter", False) else "Ratio"
    steps = entry.number(f"{tap}_pos") - entry.number(f"{tap}_neutral", entry.number(f"{tap}_pos"))
    rise = steps * entry.number(f"{tap}_step_percent", 0.0) / 100
    angle = math.radians(entry.number(f"{tap}_step_degree", 0.0))
    if abs(rise) > 0.99:
        entry.refuse(f"{tap}_pos changes the voltage by {rise:.0%}")
    if kind == "Ideal":
        return cmath.rect(1.0, steps * angle if angle else 2 * math.asin(rise / 2))
    return 1 + cmath.rect(rise, angle) if kind in ("Ratio", "Symmetrical") else 1.0


def _winding(net: Net, entry: FrameRow, side: str, rated_mva: float, shift: str) -> Winding:
    bus = net.bus_of(entry, f"{side}_bus")
    lag = cmath.rect(1.0, -math.radians(entry.number(shift, 0.0)))
    ratio = _tap_ratio(entry, side, "tap") * _tap_ratio(entry, side, "tap2") * lag
    return Winding(bus, entry.positive(f"vn_{side}_kv"), rated_mva, net.end_closed(entry, bus), ratio)


def _series(entry: FrameRow, name: str, rated_mva: float) -> complex:
    """`name` is what stands between vk and _percent."""
    z_pu = impedance(entry, entry.number(f"vk{name}_percent") / 100, entry.number(f"vkr{name}_percent", 0.0) / 100)
    return z_pu / rated_mva


def _magnetising_mva(entry: FrameRow, rated_mva: float) -> complex:
    loss_mw, apparent_mva = entry.number("pfe_kw", 0.0) / 1e3, entry.number("i0_percent", 0.0) / 100 * rated_mva
    return complex(loss_mw, -math.sqrt(max(apparent_mva**2 - loss_mw**2, 0.0)))


def _pi_of_t(near: complex, far: complex, y: complex) -> tuple[complex, complex, complex]:
    """The series impedance and the near and far shunt admittances that equal a T circuit."""
    z = near + far + near * far * y
    return (z, y * far / z, y * near / z) if z else (z, y, 0j)


def _connect(net: Net, entry: FrameRow, windings: list[Winding]) -> None:
    """The one neutral impedance belongs to the first earthed winding."""
    for winding, connection in zip(windings, windings_of(entry.text("vector_group"), len(windings)), strict=True):
        winding.connection = connection
    earthed = [winding for winding in windings if winding.connection.endswith("N")]
    if earthed:
        earthed[0].neutral_ohm = entry.complex("rn_ohm", "xn_ohm")
    if earthed and all(winding.connection != "D" for winding in windings) and entry.number("mag0_percent", 0.0):
        net.note("ignored", "the zero-sequence magnetising impedance of transformers without a delta", entry.id)


def add_trafo(net: Net, characteristics: Characteristics, entry: FrameRow) -> None:
    entry = _at_tap(net, characteristics, entry)
    parallel = entry.positive("parallel", 1.0)
    rated_mva = entry.positive("sn_mva") * parallel
    high, low = _winding(net, entry, "hv", rated_mva, ""), _winding(net, entry, "lv", rated_mva, "shift_degree")
    if not net.in_service(entry, high.bus, low.bus):
        high.closed = low.closed = False
    if parallel > 1:
        net.note("assumed", "parallel transformers in one row are one, and go out together", entry.id)
    _connect(net, entry, [high, low])
    z = _series(entry, "", rated_mva)
    shares = (entry.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    near = complex(z.real * next(shares), z.imag * next(shares))
    z, high.y_mva, low.y_mva = _pi_of_t(near, z - near, _magnetising_mva(entry, entry.number("sn_mva")) * parallel)
    net.branch_rows[entry.id] = add_two_windings(
        net,
        high,
        low,
        z,
        _series(entry, "0", rated_mva) if entry.number("vk0_percent", 0.0) else None,
        id=entry.id,
        name=entry.text("name"),
        rating_mva=rated_mva * entry.number("df", 1.0) * permitted_loading(entry),
        on_load_tap_changer=entry.flag("oltc", False),
    )


def add_trafo3w(net: Net, characteristics: Characteristics, entry: FrameRow) -> None:
    """vk_hv is between hv and mv, vk_mv between mv and lv, vk_lv between lv and hv, each on the smaller rating."""
    entry = _at_tap(net, characteristics, entry)
    ratings = [entry.positive(f"sn_{side}_mva") for side in _SIDES]
    windings = [_winding(net, entry, side, ratings[at], f"shift_{side}_degree") for at, side in enumerate(_SIDES)]
    _connect(net, entry, windings)

    def legs(sequence: str) -> list[complex]:
        bases = [min(ratings[at], ratings[(at + 1) % 3]) for at in range(3)]
        return star_of(*(_series(entry, f"{sequence}_{side}", bases[at]) for at, side in enumerate(_SIDES)))

    z = legs("")
    for at, (side, winding) in enumerate(zip(_SIDES, windings, strict=True)):
        y_mva = _magnetising_mva(entry, ratings[at]) if side == entry.text("loss_side", "hv").lower() else 0j
        if entry.flag("tap_at_star_point", False):
            z[at], y_mva = z[at] / abs(winding.ratio) ** 2, y_mva * abs(winding.ratio) ** 2
        z[at], winding.y_mva, at_star = _pi_of_t(z[at] / 2, z[at] / 2, y_mva)
        winding.columns = {
            "rating_mva": ratings[at] * permitted_loading(entry),
            "g_to_pu": at_star.real / net.base_mva,
            "b_to_pu": at_star.imag / net.base_mva,
        }
    if entry.text("loss_side", "hv").lower() not in _SIDES:
        net.note("ignored", "magnetising losses at the star point", entry.id)
    z0 = legs("0") if entry.number("vk0_hv_percent", 0.0) else None
    add_three_windings(net, entry.id, windings, z, z0, name=entry.text("name"))
