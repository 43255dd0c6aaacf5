"""DC lines and FACTS devices of a RAW file, as terminals of fixed power."""

import math
from typing import Any

from zonewatch.grid.readers.psse.case import PsseCase
from zonewatch.grid.readers.psse.lines import RawLine

_FIXED = "DC lines keep their scheduled power whatever the voltage, and feed no fault"
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2


def _current_ka(line: RawLine, power_mw: float, voltage_kv: float, resistance_ohm: float) -> float:
    """The current I for which power = (voltage + resistance I) I."""
    discriminant = voltage_kv**2 + 4 * resistance_ohm * power_mw
    if discriminant < 0:
        line.refuse(f"the DC line cannot carry {power_mw:g} MW at {voltage_kv:g} kV")
    return 2 * power_mw / (voltage_kv + math.sqrt(discriminant))


def _terminal(case: PsseCase, line: RawLine, field: str, letter: str, head: RawLine, end: str) -> dict[str, Any]:
    bus, name = case.known_bus(line, field), head.text("NAME")
    row = case.connect(bus, letter, name.upper())
    return {"id": case.claim(line, f"{name}:{end}"), "bus": row, "closed": case.live(bus)}


def add_two_terminal_dc(case: PsseCase, record: list[RawLine]) -> None:
    """VSCHD holds at RCOMP ohms from the inverter. SETVL is in A, or in MW at the rectifier (the inverter if < 0)."""
    head, rectifier, inverter = record
    ends = [_terminal(case, line, "IP", "D", head, end) for line, end in ((rectifier, "R"), (inverter, "I"))]
    mode = head.integer("MDC", 0, among=(0, 1, 2))
    if not mode or not all(end["closed"] for end in ends):
        for end in ends:
            case.add_dc_terminal(**end | {"closed": False})
        return
    case.note("assumed", _FIXED, head.text("NAME"))
    setting, scheduled_kv = head.number("SETVL"), head.positive("VSCHD")
    beyond_ohm = [head.number("RDC") - head.number("RCOMP", 0.0), -head.number("RCOMP", 0.0)]
    current_ka = abs(setting) / 1e3
    if mode == 1:
        current_ka = _current_ka(head, abs(setting), scheduled_kv, beyond_ohm[setting < 0])
    for end, line, ohm, sign in zip(ends, (rectifier, inverter), beyond_ohm, (1, -1), strict=True):
        power = _bridge_power(line, case.bus(end["bus"])["vm_pu"], scheduled_kv + ohm * current_ka, current_ka, sign)
        case.add_dc_terminal(p_mw=-sign * power.real, q_mvar=-power.imag, **end)


def _bridge_power(line: RawLine, ac_pu: float, dc_kv: float, current_ka: float, sign: int) -> complex:
    """Active power through, and reactive power drawn by, line-commutated bridges (sign 1: rectifier, -1: inverter).

    With E the valve-side voltage, a the firing or extinction angle and b = a + overlap (Kimbark):
    Vd = N (3 sqrt2 E cos a / pi - 3 X I / pi - sign 2 R I),  cos b = cos a - sqrt2 X I / E,
    tan phi = (2 (b - a) + sin 2a - sin 2b) / (cos 2a - cos 2b).
    """
    bridges, r_ohm, x_ohm = line.positive("NB"), line.number("RC", 0.0), line.number("XC", 0.0)
    valve_kv = max(ac_pu, 0.1) * line.positive("EBAS") * line.positive("TR", 1.0) / line.positive("TAP", 1.0)
    p_mw = (dc_kv + sign * 2 * bridges * r_ohm * current_ka) * current_ka
    drop_kv = (3 * x_ohm / math.pi + sign * 2 * r_ohm) * current_ka
    cos_a = (dc_kv / bridges + drop_kv) * math.pi / (3 * math.sqrt(2) * valve_kv)
    cos_a = min(cos_a, math.cos(math.radians(line.number("ANMN", 0.0))))
    cos_b = cos_a - math.sqrt(2) * abs(x_ohm) * current_ka / valve_kv
    if cos_b <= 0:
        line.refuse("the converter cannot commutate at the scheduled voltage and current")
    a, b = math.acos(cos_a), math.acos(cos_b)
    if b - a < 1e-6:
        return complex(p_mw, p_mw * math.tan(a))
    tan_phi = (2 * (b - a) + math.sin(2 * a) - math.sin(2 * b)) / (math.cos(2 * a) - math.cos(2 * b))
    return complex(p_mw, p_mw * tan_phi)


def add_vsc_dc(case: PsseCase, record: list[RawLine]) -> None:
    head, *lines = record
    ends = [_terminal(case, line, "IBUS", "V", head, str(at + 1)) for at, line in enumerate(lines)]
    types = [line.integer("TYPE", among=(0, 1, 2)) for line in lines]
    running = bool(head.integer("MDC", 1)) and all(types) and all(end["closed"] for end in ends)
    powers = [0.0, 0.0]
    if running:
        if sorted(types) != [_HOLDS_DC_VOLTAGE, _HOLDS_POWER]:
            head.refuse("one converter must hold the DC voltage (TYPE 1) and the other the power (TYPE 2)")
        case.note("assumed", _FIXED, head.text("NAME"))
        order = 1 if types[0] == _HOLDS_POWER else -1
        powers = _vsc_powers(head, *lines[::order])[::order]
    for end, line, p_mw in zip(ends, lines, powers, strict=True):
        case.add_dc_terminal(p_mw=p_mw, **end | {"closed": running}, **_vsc_reactive(case, line, end, p_mw))


def _vsc_powers(head: RawLine, scheduled: RawLine, balancing: RawLine) -> list[float]:
    """What each end feeds to its AC bus. A converter loses ALOSS + BLOSS I kW, and at least MINLOSS."""

    def loss_mw(line: RawLine, current_ka: float) -> float:
        loss_kw = line.number("ALOSS", 0.0) + line.number("BLOSS", 0.0) * abs(current_ka) * 1e3
        return max(loss_kw, line.number("MINLOSS", 0.0)) / 1e3

    p_mw, dc_kv, current_ka = scheduled.number("DCSET"), balancing.positive("DCSET"), 0.0
    for _ in range(10):
        current_ka = _current_ka(head, p_mw + loss_mw(scheduled, current_ka), dc_kv, -head.number("RDC", 0.0))
    return [p_mw, -dc_kv * current_ka - loss_mw(balancing, current_ka)]


def _vsc_reactive(case: PsseCase, line: RawLine, end: dict[str, Any], p_mw: float) -> dict[str, Any]:
    setting = line.number("ACSET", 1.0)
    if line.integer("MODE", 1, among=(1, 2)) == 2:
        return {"q_mvar": line.reactive_power("ACSET", p_mw)}
    if str(line.integer("REMOT", 0)) not in ("0", line.bus_number("IBUS")):
        case.note("assumed", "converters that regulate a remote bus hold their own at its stored voltage", end["id"])
        setting = case.bus(end["bus"])["vm_pu"]
    limits = {"q_max_mvar": line.number("MAXQ", 9999.0), "q_min_mvar": line.number("MINQ", -9999.0)}
    return {"holds_voltage": True, "v_set_pu": setting} | limits


def add_facts(case: PsseCase, line: RawLine) -> None:
    """A STATCOM holds its bus's voltage. A series device is left out."""
    bus, name, running = case.known_bus(line, "I"), line.text("NAME"), bool(line.integer("MODE", 1))
    if line.integer("J", 0):
        if running:
            text = "series FACTS devices, so that NO POWER FLOWS through them; add each as a branch"
            case.note("ignored", text, name)
        return
    limit_mvar = abs(line.number("SHMX", 9999.0))
    case.add_dc_terminal(
        id=case.claim(line, f"{name}:shunt"),
        bus=case.connect(bus, "A", name.upper()),
        closed=running and case.live(bus),
        holds_voltage=True,
        v_set_pu=line.number("VSET", 1.0),
        q_max_mvar=limit_mvar,
        q_min_mvar=-limit_mvar,
    )
