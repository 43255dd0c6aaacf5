"""Power transformers, with their tap changers at the stored step."""

import cmath
import math

from zonewatch.grid.readers.cgmes.lines import ratings
from zonewatch.grid.readers.cgmes.network import CgmesDraft
from zonewatch.grid.readers.cgmes.objects import CimObject
from zonewatch.grid.readers.nameplates import Winding, add_three_windings, add_two_windings

_PHASE_CHANGERS = ("Tabular", "Linear", "Symmetrical", "Asymmetrical")
_CHANGERS = ("RatioTapChanger", *(f"PhaseTapChanger{kind}" for kind in _PHASE_CHANGERS))


def add_transformer(network: CgmesDraft, transformer: CimObject) -> None:
    ends = network.children(transformer, "PowerTransformerEnd", "PowerTransformer")
    if len(ends) not in (2, 3):
        transformer.refuse(f"it has {len(ends)} ends, and needs 2 or 3")
    ends = sorted(ends, key=lambda end: end.number("endNumber", 0.0))
    terminals = [network.follow(end, "Terminal") or end.refuse("it has no terminal") for end in ends]
    windings = [_winding(network, transformer, *pair) for pair in zip(ends, terminals, strict=True)]
    z = [end.complex("r", "x") / end.number("ratedU") ** 2 for end in ends]
    z0 = [end.complex("r0", "x0") / end.number("ratedU") ** 2 for end in ends]
    if len(ends) == 2:  # either end may hold the whole impedance, and either's tap changer changes all of it
        z = [sum(z), 0j]
    name = network.id_of(transformer)
    for at, (end, winding) in enumerate(zip(ends, windings, strict=True)):
        leg = at if len(ends) == 3 else 0
        ohm = (winding if len(ends) == 3 or end.number("x", 0.0) else windings[1 - at]).rated_kv ** 2
        for changer in (each for kind in _CHANGERS for each in network.children(end, kind, "TransformerEnd")):
            z[leg] = _apply_changer(network, changer, winding, z[leg], ohm)
            winding.columns["on_load_tap_changer"] = changer.flag("ltcFlag", False)
            if changer.flag("controlEnabled", False):
                network.note("assumed", "regulating transformers stay at their stored step", name)
    if len(ends) == 3:
        for winding, terminal in zip(windings, terminals, strict=True):
            winding.columns |= ratings(network, transformer, [terminal])
        add_three_windings(network, name, windings, z, z0 if any(z0) else None, name=transformer.text("name"))
        return
    row = {"id": name, "name": transformer.text("name")} | ratings(network, transformer, terminals)
    on_load = any(winding.columns.get("on_load_tap_changer") for winding in windings)
    network.branch_rows[transformer.mrid] = add_two_windings(
        network, windings[0], windings[1], z[0], sum(z0) or None, on_load_tap_changer=on_load, **row
    )


def _winding(network: CgmesDraft, transformer: CimObject, end: CimObject, terminal: CimObject) -> Winding:
    """`grounded` says whether a star point is earthed; Yn alone says only that it is brought out."""
    kind, rated_kv = end.choice("connectionKind").upper(), end.positive("ratedU")
    connection = {"A": "Y", "YN": "Y", "ZN": "Z"}.get(kind, kind if kind in ("Y", "Z", "D") else "")
    earthed = connection in ("Y", "Z") and end.flag("grounded", kind in ("A", "YN", "ZN"))
    return Winding(
        bus=network.bus_at(terminal),
        rated_kv=rated_kv,
        rated_mva=end.given("ratedS"),
        closed=network.connected(transformer, terminal),
        y_mva=end.complex("g", "b") * rated_kv**2,
        connection=connection + "N" * earthed,
        neutral_ohm=end.complex("rground", "xground") if earthed else 0j,
    )


def _apply_changer(network: CgmesDraft, changer: CimObject, winding: Winding, z: complex, ohm: float) -> complex:
    """Set the winding's ratio, and return the impedance at this step. `ohm` is 1 pu at the end that holds it."""
    solved = network.children(changer, "SvTapStep", "TapChanger")
    step = changer.number("step", solved[0].number("position") if solved else changer.number("normalStep", math.nan))
    if math.isnan(step):
        changer.refuse("step is missing")
    family = "RatioTapChangerTable" if changer.kind == "RatioTapChanger" else "PhaseTapChangerTable"
    if table := network.follow(changer, family):
        points = network.children(table, f"{family}Point", family)
        points = [point for point in points if point.number("step") == round(step)]
        point = points[0] if points else changer.refuse(f"its table has no step {step:g}")
        winding.ratio *= cmath.rect(point.positive("ratio", 1.0), math.radians(point.number("angle", 0.0)))
        winding.y_mva = _deviated(winding.y_mva, point.complex("g", "b"))
        return _deviated(z, point.complex("r", "x"))
    ratio = _ratio(changer, step)
    if abs(ratio) < 0.01:
        changer.refuse(f"step {step:g} leaves no voltage")
    winding.ratio *= ratio
    return complex(z.real, _reactance(changer, cmath.phase(ratio), z.imag * ohm) / ohm)


def _deviated(value: complex, percent: complex) -> complex:
    return complex(value.real * (1 + percent.real / 100), value.imag * (1 + percent.imag / 100))


def _ratio(changer: CimObject, step: float) -> complex:
    """By ENTSO-E's "Phase Shift Transformers Modelling"."""
    steps = step - changer.number("neutralStep")
    if changer.kind == "RatioTapChanger":
        return 1 + steps * changer.number("stepVoltageIncrement") / 100
    if changer.kind == "PhaseTapChangerLinear":
        return cmath.rect(1.0, math.radians(steps * changer.number("stepPhaseShiftIncrement")))
    rise = steps * changer.number("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerSymmetrical":
        return cmath.rect(1.0, 2 * math.atan(rise / 2))
    return 1 + cmath.rect(rise, math.radians(changer.number("windingConnectionAngle")))


def _reactance(changer: CimObject, angle: float, x_ohm: float) -> float:
    """A phase shifter's reactance rises from xMin at no shift to xMax at the greatest."""
    least, most = changer.number("xMin", 0.0) or x_ohm, changer.number("xMax", 0.0)
    if not 0 < least <= most:
        return x_ohm
    greatest = max((cmath.phase(_ratio(changer, changer.number(end))) for end in ("lowStep", "highStep")), key=abs)
    if abs(greatest) < 1e-9:
        return least
    share = math.sin(angle / 2) / math.sin(greatest / 2)
    if changer.kind == "PhaseTapChangerAsymmetrical":
        theta = math.radians(changer.number("windingConnectionAngle"))
        at_step, at_end = (math.sin(a) / (math.sin(theta - a) or math.nan) for a in (angle, greatest))
        share = at_step / at_end if abs(at_end) > 0 and math.isfinite(at_step) else share
    return least + (most - least) * share**2
