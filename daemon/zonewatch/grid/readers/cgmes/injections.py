"""What feeds and what draws in a CGMES model. CIM counts all power as drawn."""

import math

import numpy as np

from zonewatch.grid.readers.cgmes.network import CgmesDraft
from zonewatch.grid.readers.cgmes.objects import CimObject
from zonewatch.grid.readers.importing import Row

_CONVERTER_PLANTS = ("WindGeneratingUnit", "SolarGeneratingUnit")


def add_load(network: CgmesDraft, load: CimObject) -> None:
    row = network.attachment(load, "in_service")
    p, q = ("activePower", "reactivePower") if load.kind == "EnergySource" else ("p", "q")
    if (response := network.follow(load, "LoadResponse")) and _depends_on_voltage(response):
        network.note("assumed", "constant power for voltage-dependent loads", row["id"])
    if load.kind == "EnergySource":
        network.note("assumed", "energy sources are negative loads, and feed no fault", row["id"])
    p_mw, q_mvar = load.number(p, load.number("pfixed", 0.0)), load.number(q, load.number("qfixed", 0.0))
    network.add("loads", p_mw=p_mw, q_mvar=q_mvar, **row)


def _depends_on_voltage(response: CimObject) -> bool:
    exponents = response.flag("exponentModel", False)
    names = ("VoltageExponent",) if exponents else ("ConstantCurrent", "ConstantImpedance")
    return any(response.number(part + name, 0.0) for part in "pq" for name in names)


def add_asynchronous_machine(network: CgmesDraft, machine: CimObject) -> None:
    add_load(network, machine)
    if machine.flag("converterFedDrive", False) and not machine.flag("reversible", False):
        return
    row = network.attachment(machine, "in_service")
    if not machine.given("ratedS") * machine.given("iaIrRatio") > 0:
        network.note("ignored", "the fault current of asynchronous machines that lack ratedS or iaIrRatio", row["id"])
        return
    network.add(
        "motors",
        rated_mva=machine.number("ratedS"),
        rated_kv=machine.given("ratedU"),
        locked_rotor_ratio=machine.number("iaIrRatio"),
        r_over_x=machine.number("rxLockedRotorRatio", math.nan),
        **row,
    )


def add_shunt(network: CgmesDraft, shunt: CimObject) -> None:
    row = network.attachment(shunt, "in_service")
    sections = shunt.number("sections", shunt.number("normalSections", 0.0))
    if shunt.kind == "NonlinearShuntCompensator":
        points = network.children(shunt, "NonlinearShuntCompensatorPoint", shunt.kind)
        siemens = sum((point.complex("g", "b") for point in points if point.number("sectionNumber") <= sections), 0j)
    elif shunt.kind == "EquivalentShunt":
        siemens = shunt.complex("g", "b")
    else:
        siemens = shunt.complex("gPerSection", "bPerSection", None) * sections
    if shunt.flag("controlEnabled", False):
        network.note("assumed", "regulating shunts stay at their stored section", row["id"])
    power = siemens * network.bus(row["bus"])["base_kv"] ** 2
    network.add("shunts", g_mw=power.real, b_mvar=power.imag, **row)


def _source(network: CgmesDraft, source: CimObject) -> Row:
    row = network.attachment(source, "closed")
    p_mw = 0.0 - source.number("p", 0.0)
    row |= {"name": source.text("name"), "p_mw": p_mw, "q_mvar": 0.0 - source.number("q", 0.0)}
    return row | _reactive_limits(network, source, p_mw) | _regulation(network, source, row)


def _reactive_limits(network: CgmesDraft, source: CimObject, p_mw: float) -> Row:
    curve = network.follow(source, "InitialReactiveCapabilityCurve") or network.follow(source, "CapabilityCurve")
    points = network.children(curve, "CurveData", "Curve") if curve else []
    if not points:
        return {"q_min_mvar": source.limit("minQ", -math.inf), "q_max_mvar": source.limit("maxQ", math.inf)}
    text = "reactive limits are those of the capability curve at the stored power"
    network.note("assumed", text, network.id_of(source))
    p, low, high = np.array(sorted([*map(point.number, ("xvalue", "y1value", "y2value"))] for point in points)).T
    return {"q_min_mvar": np.interp(p_mw, p, low), "q_max_mvar": np.interp(p_mw, p, high)}


def _regulation(network: CgmesDraft, source: CimObject, row: Row) -> Row:
    """What holds no voltage still gets the stored one as its set point, in case it becomes the reference."""
    own, control = network.bus(row["bus"]), network.follow(source, "RegulatingControl")
    held, target_kv = row["bus"], math.nan
    if source.flag("regulationStatus", False):
        target_kv = source.given("regulationTarget")
    elif source.choice("qPccControl") == "voltagePcc":
        target_kv = source.given("targetUpcc")
    elif control and control.choice("mode") == "voltage":
        enabled = source.flag("controlEnabled", True) and control.flag("enabled", True)
        target_kv = control.given("targetValue") if enabled else math.nan
        held = network.bus_rows.get(control.text("Terminal"), held)
    if math.isnan(target_kv):
        return {"holds_voltage": False, "v_set_pu": own.get("vm_pu", 1.0)}
    v_set_pu = target_kv / network.bus(held)["base_kv"]
    if network.switchyard(held) != network.switchyard(row["bus"]):
        text = "sources that regulate a remote bus hold their own, at its stored voltage if there is one"
        network.note("assumed", text, row["id"])
        v_set_pu = own.get("vm_pu", v_set_pu)
    return {"holds_voltage": True, "v_set_pu": v_set_pu}


def add_machine(network: CgmesDraft, unit_transformers: dict[int, int], machine: CimObject) -> None:
    """A synchronous machine or a converter. `unit_transformers` gives a branch by its generator's switchyard."""
    row, unit = _source(network, machine), network.follow(machine, "GeneratingUnit")
    limits = (unit, "minOperatingP", "maxOperatingP") if unit else (machine, "minP", "maxP")
    share = len(network.children(unit, machine.kind, "GeneratingUnit")) if unit else 1
    row["p_min_mw"] = limits[0].limit(limits[1], min(row["p_mw"], 0.0)) / share
    row["p_max_mw"] = limits[0].limit(limits[2], 0.0 if machine.choice("type") == "condenser" else math.inf) / share
    row |= {"rated_mva": machine.given("ratedS"), "rated_kv": machine.given("ratedU")}
    x1_pu = machine.given("satDirectSubtransX")
    if machine.kind != "SynchronousMachine" or (unit and unit.kind in _CONVERTER_PLANTS and math.isnan(x1_pu)):
        network.add("generators", kind="converter", earthed=False, **row)
        return
    ohm = machine.positive("ratedU", network.bus(row["bus"])["base_kv"]) ** 2 / row["rated_mva"]
    z0 = machine.complex("r0", "x0") + 3 * machine.complex("earthingStarPointR", "earthingStarPointX") / ohm
    if machine.number("x2", 0.0) not in (0.0, x1_pu):
        network.note("assumed", "the negative-sequence impedance equals the positive one, for machines", row["id"])
    network.add(
        "generators",
        x1_pu=x1_pu,
        r1_pu=machine.number("r", math.nan) / ohm,
        earthed=machine.flag("earthing", True),
        power_factor=machine.given("ratedPowerFactor"),
        voltage_range_pct=machine.number("voltageRegulationRange", 0.0),
        unit_transformer=unit_transformers.get(network.switchyard(row["bus"]), -1),
        **row | ({"r0_pu": z0.real, "x0_pu": z0.imag} if z0.imag > 0 else {}),
    )


def _feeder(network: CgmesDraft, source: CimObject) -> Row:
    limits = {"p_min_mw": source.limit("minP", -math.inf), "p_max_mw": source.limit("maxP", math.inf)}
    return _source(network, source) | limits | {"kind": "feeder"}


def add_external_network(network: CgmesDraft, source: CimObject) -> None:
    row = _feeder(network, source)
    mva_per_ampere = math.sqrt(3) * network.bus(row["bus"])["base_kv"] / 1e3
    r_over_x, r0_over_x0 = (source.number(f"maxR{sequence}ToX{sequence}Ratio", math.nan) for sequence in "10")
    network.add(
        "generators",
        fault_mva=source.given("maxInitialSymShCCurrent") * mva_per_ampere,
        min_fault_mva=source.given("minInitialSymShCCurrent") * mva_per_ampere,
        r_over_x=r_over_x,
        r0_over_x0=r0_over_x0,
        x0_over_x1=source.given("maxZ0ToZ1Ratio") * math.hypot(1, r_over_x) / math.hypot(1, r0_over_x0),
        **row,
    )


def add_equivalent_injection(network: CgmesDraft, merged_buses: set[int], source: CimObject) -> None:
    """With an impedance it is a feeder. At a boundary node that has both its neighbours, it would count one twice."""
    row = _feeder(network, source)
    if row["bus"] in merged_buses:
        text = "equivalent injections at boundary nodes that have the network on both sides"
        network.note("ignored", text, row["id"])
    elif source.given("x") > 0:
        ohm = network.base_ohm(row["bus"])
        impedances = {"r1_pu": source.number("r", 0.0), "x1_pu": source.number("x")}
        impedances |= {"r0_pu": source.number("r0", math.nan), "x0_pu": source.given("x0")}
        network.add("generators", rated_mva=network.base_mva, **{k: v / ohm for k, v in impedances.items()}, **row)
    else:
        text = "equivalent injections without an impedance FEED NO FAULT; give each a kind of feeder and a fault_mva"
        network.note("warning", text, row["id"])
        network.add_dc_terminal(**_source(network, source))


def add_dc_converter(network: CgmesDraft, converter: CimObject) -> None:
    """The DC network is left out."""
    terminals = network.children(converter, "Terminal", "ConductingEquipment")
    row = _source(network, converter)
    if not row["p_mw"]:
        for flow in network.children(terminals[0], "SvPowerFlow", "Terminal"):
            row |= {"p_mw": -flow.number("p"), "q_mvar": -flow.number("q")}
    network.note("assumed", "DC converters keep their stored power, and feed no fault", row["id"])
    network.add_dc_terminal(**row)


def add_static_var_compensator(network: CgmesDraft, compensator: CimObject) -> None:
    """Its ratings are reactances."""
    row = _source(network, compensator)
    squared_kv = network.bus(row["bus"])["base_kv"] ** 2
    for column, field, sign in (("q_max_mvar", "capacitiveRating", 1), ("q_min_mvar", "inductiveRating", -1)):
        if abs(ohm := compensator.number(field, 0.0)) > 1e-9:
            row[column] = sign * squared_kv / abs(ohm)
    network.add_dc_terminal(**row)
