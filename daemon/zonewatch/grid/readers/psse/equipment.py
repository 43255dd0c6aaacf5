"""Loads, shunts, machines and lines of a RAW file."""

import re
from typing import Any

from zonewatch.grid.readers.psse.case import LOAD_BUS, PsseCase
from zonewatch.grid.readers.psse.lines import RawLine
from zonewatch.grid.readers.psse.raw import Raw

_DEFAULT_ZSORCE = 1j
_DEFAULT_THRSHZ = 1e-4
_SWITCH_MARKS = {"@": "breaker", "*": "disconnector"}


def _one_terminal(case: PsseCase, line: RawLine, letter: str, prefix: str) -> dict[str, Any]:
    bus, tag = case.known_bus(line, "I"), line.tag("ID")
    return {
        "id": case.claim(line, f"{prefix}{bus}-{tag}"),
        "bus": case.connect(bus, letter, tag),
        "in_service": bool(line.integer("STATUS", 1, among=(0, 1))) and case.live(bus),
    }


def add_load(case: PsseCase, line: RawLine) -> None:
    row = _one_terminal(case, line, "L", "L")
    voltage = case.bus(row["bus"])["vm_pu"]
    current, admittance = line.complex("IP", "IQ"), line.complex("YP", "YQ").conjugate()
    power = line.complex("PL", "QL") + current * voltage + admittance * voltage**2
    if current or admittance:
        case.note("assumed", "constant power, as at the stored voltage, for voltage-dependent loads", row["id"])
    if line.integer("DGENF", 0) and (generation := line.complex("DGENP", "DGENQ")):
        case.note("assumed", "distributed generation only lowers the demand, and feeds no fault, at loads", row["id"])
        power -= generation
    case.add("loads", p_mw=power.real, q_mvar=power.imag, **row)


def add_induction_machine(case: PsseCase, line: RawLine) -> None:
    row = _one_terminal(case, line, "I", "IM")
    text = "the reactive power and fault current of induction machines, which are loads of PSET here"
    case.note("ignored", f"{text}; give them in a loads and a motors table", row["id"])
    case.add("loads", p_mw=line.number("PSET", 0.0), **row)


def add_fixed_shunt(case: PsseCase, line: RawLine) -> None:
    row = _one_terminal(case, line, "F", "SH")
    case.add("shunts", g_mw=line.number("GL", 0.0), b_mvar=line.number("BL", 0.0), **row)


def add_switched_shunt(case: PsseCase, line: RawLine) -> None:
    row = _one_terminal(case, line, "S", "SW")
    if line.integer("MODSW", 1) and row["in_service"]:
        case.note("assumed", "switched shunts stay at their stored admittance", row["id"])
    case.add("shunts", b_mvar=line.number("BINIT", 0.0), **row)


def add_generator(case: PsseCase, line: RawLine) -> None:
    row = _one_terminal(case, line, "M", "G")
    bus, name = line.bus_number("I"), row["id"]
    closed = row.pop("in_service") and bool(line.integer("STAT", 1, among=(0, 1)))
    if closed and case.bus_types[bus] == LOAD_BUS:
        case.note("assumed", "machines at buses of type 1 are out of service, as in PSS/E", name)
        closed = False
    row |= {
        "closed": closed,
        "p_mw": line.number("PG", 0.0),
        "q_mvar": line.number("QG", 0.0),
        "q_max_mvar": line.number("QT", 9999.0),
        "q_min_mvar": line.number("QB", -9999.0),
        "p_max_mw": line.number("PT", 9999.0),
        "p_min_mw": line.number("PB", -9999.0),
        "v_set_pu": line.number("VS", 1.0),
        "rated_mva": line.given("MBASE") if line.raw("MBASE") else case.base_mva,
    }
    if str(line.integer("IREG", 0)) not in ("0", bus):
        case.note("assumed", "machines that regulate a remote bus hold their own at its stored voltage", name)
        row["v_set_pu"] = case.of_bus(bus, "vm_pu")
    case.add("generators", **row | (_converter(line, row) if line.integer("WMOD", 0) else _machine(case, line, name)))


def _machine(case: PsseCase, line: RawLine, name: str) -> dict[str, Any]:
    source, step_up = line.complex("ZR", "ZX", 1.0), line.complex("RT", "XT")
    if source == _DEFAULT_ZSORCE or source.imag <= 0:
        text = "ZSORCE where it is 0 or PSS/E's default of 1 pu, which is no subtransient reactance"
        case.note("ignored", text, name)
        return {}
    case.note("assumed", "ZSORCE is the subtransient impedance, unless sequence data gives another", name)
    if step_up:
        case.note("assumed", "a step-up transformer in a machine's record is only added to ZSORCE", name)
    return {"r1_pu": (source + step_up).real, "x1_pu": (source + step_up).imag}


def _converter(line: RawLine, row: dict[str, Any]) -> dict[str, Any]:
    """WMOD 2 takes the reactive limits from the power factor WPF, and 3 the reactive power itself."""
    mode, columns = line.integer("WMOD"), dict[str, Any](kind="converter", earthed=False)
    if mode in (2, 3):
        q_mvar = line.reactive_power("WPF", row["p_mw"])
        columns |= {"q_max_mvar": abs(q_mvar), "q_min_mvar": -abs(q_mvar)}
        if mode == 3:
            columns |= {"q_mvar": q_mvar, "holds_voltage": False}
    return columns


def zero_impedance_threshold(raw: Raw) -> float:
    """PSS/E joins the buses of a line that has no resistance and at most this reactance."""
    for line in raw.settings:
        if found := re.search(r"THRSHZ\s*=\s*(\d*\.?\d+(?:E-\d+)?)", " ".join(line.fields).upper()):
            return float(found[1])
    return _DEFAULT_THRSHZ


def _two_terminals(case: PsseCase, line: RawLine) -> tuple[dict[str, Any], bool]:
    start, end, tag = case.known_bus(line, "I"), case.known_bus(line, "J"), line.tag("CKT")
    row = {
        "id": case.claim(line, f"{start}-{end}-{tag}"),
        "name": line.text("NAME"),
        "from_bus": case.connect(start, "B", tag, end),
        "to_bus": case.connect(end, "B", tag, start),
    }
    return row, case.live(start, end)


def add_branch(case: PsseCase, threshold_pu: float, line: RawLine) -> None:
    row, live = _two_terminals(case, line)
    name, closed = row["id"], live and bool(line.integer("STAT", 1, among=(0, 1)))
    z_pu = line.complex("R", "X", None)
    fields = {"b_pu": "B", "g_from_pu": "GI", "b_from_pu": "BI", "g_to_pu": "GJ", "b_to_pu": "BJ"}
    shunts = {column: line.number(field, 0.0) for column, field in fields.items()}
    if not z_pu.real and abs(z_pu) <= threshold_pu and not any(shunts.values()):
        if kind := _SWITCH_MARKS.get(line.tag("CKT")[0]):
            case.add("switches", kind=kind, closed=closed, **row)
            return
        case.note("assumed", f"lines of at most {threshold_pu:g} pu join their buses, as in PSS/E", name)
        z_pu = 0j
    if line.number("LEN", 0.0):
        case.note("ignored", "line lengths, since a RAW file does not say their unit", name)
    if case.bus(row["from_bus"])["base_kv"] != case.bus(row["to_bus"])["base_kv"]:
        case.note("assumed", "branches between different base voltages are transformers", name)
        row["kind"] = "transformer"
    states = {"closed_from": closed, "closed_to": closed}
    case.add("branches", r_pu=z_pu.real, x_pu=z_pu.imag, **row, **states, **shunts, **case.ratings(line, name))


def add_system_switch(case: PsseCase, line: RawLine) -> None:
    row, live = _two_terminals(case, line)
    add_switch(case, line, live, **row)


def add_switch(case: PsseCase, line: RawLine, live: bool, **row: Any) -> None:
    """Type 2 is a breaker; 1, a generic connector, and 3 cannot break a fault. Status 2 is stuck closed."""
    closed = bool(line.integer("STAT", 1, among=(0, 1, 2)))
    if closed != bool(line.integer("NSTAT", 1)):
        case.note("assumed", "the stored status is the normal one, though NSTAT differs, for switches", row["id"])
    if line.number("RATE1", 0.0):
        case.note("ignored", "the ratings of switches", row["id"])
    kind = "breaker" if line.integer("STYPE", 1, among=(1, 2, 3)) == 2 else "disconnector"
    if line.integer("STYPE", 1) == 1:
        case.generic_connectors.append(row["id"])
    case.add("switches", kind=kind, closed=closed and live, **row)
