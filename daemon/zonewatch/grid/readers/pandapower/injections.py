"""What feeds and what draws in a pandapower network."""

import math

from zonewatch.grid.readers.importing import Row
from zonewatch.grid.readers.pandapower.frames import FrameRow
from zonewatch.grid.readers.pandapower.net import Net

_VOLTAGE_DEPENDENCE = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]


def _at_bus(net: Net, entry: FrameRow) -> Row:
    bus = net.bus_of(entry)
    return {"id": entry.id, "bus": bus, "in_service": net.in_service(entry, bus)}


def _source(net: Net, entry: FrameRow) -> Row:
    bus = net.bus_of(entry)
    return {
        "id": entry.id,
        "name": entry.text("name"),
        "bus": bus,
        "closed": net.in_service(entry, bus),
        "rated_mva": entry.given("sn_mva"),
        "p_min_mw": entry.limit("min_p_mw", 0.0),
        "p_max_mw": entry.limit("max_p_mw", math.inf),
        "q_min_mvar": entry.limit("min_q_mvar", -math.inf),
        "q_max_mvar": entry.limit("max_q_mvar", math.inf),
    }


def _power(entry: FrameRow) -> complex:
    phases = ("_a", "_b", "_c") if entry.table.startswith("asymmetric") else ("",)
    total = sum(complex(entry.number(f"p{phase}_mw"), entry.number(f"q{phase}_mvar", 0.0)) for phase in phases)
    return complex(total * entry.number("scaling", 1.0))


def add_load(net: Net, entry: FrameRow) -> None:
    if any(entry.number(field, 0.0) for field in _VOLTAGE_DEPENDENCE):
        net.note("assumed", "constant power for voltage-dependent loads", entry.id)
    if entry.table != "load":
        net.note("assumed", "asymmetric loads and generators are balanced, at the sum of their phases", entry.id)
    power = _power(entry) * (-1 if entry.table == "asymmetric_sgen" else 1)
    sheddable = entry.flag("controllable", False)
    net.add("loads", p_mw=power.real, q_mvar=power.imag, sheddable=sheddable, **_at_bus(net, entry))


def add_shunt(net: Net, entry: FrameRow) -> None:
    row = _at_bus(net, entry)
    base_kv = net.bus(row["bus"])["base_kv"]
    scale = entry.number("step", 1.0) * (base_kv / entry.positive("vn_kv", base_kv)) ** 2
    if entry.flag("step_dependency_table", False):
        net.note("ignored", "the table of unequal steps, for shunts", entry.id)
    net.add("shunts", g_mw=entry.number("p_mw", 0.0) * scale, b_mvar=-entry.number("q_mvar") * scale, **row)


def add_motor(net: Net, entry: FrameRow) -> None:
    row, shaft_mw = _at_bus(net, entry), entry.number("pn_mech_mw")
    loading = entry.number("loading_percent", 100.0) * entry.number("scaling", 1.0)
    p_mw = shaft_mw * loading / entry.positive("efficiency_percent", 100.0)
    net.add("loads", p_mw=p_mw, q_mvar=p_mw * math.tan(math.acos(min(entry.positive("cos_phi"), 1.0))), **row)
    rated_mva = shaft_mw * 100 / entry.given("efficiency_n_percent") / entry.given("cos_phi_n")
    _add_fault_infeed(net, entry, rated_mva)


def _add_fault_infeed(net: Net, entry: FrameRow, rated_mva: float) -> None:
    if not rated_mva * entry.given("lrc_pu") > 0:
        net.note("ignored", "the fault current of asynchronous machines that lack nameplate data", entry.id)
        return
    nameplate = {"rated_mva": rated_mva, "rated_kv": entry.given("vn_kv"), "r_over_x": entry.number("rx", math.nan)}
    net.add("motors", locked_rotor_ratio=entry.number("lrc_pu"), **nameplate, **_at_bus(net, entry))


def add_ward(net: Net, entry: FrameRow) -> None:
    """A load and a shunt. An extended ward also holds a voltage behind an impedance."""
    row = _at_bus(net, entry)
    net.note("assumed", "ward equivalents feed no fault", entry.id)
    net.add("loads", p_mw=entry.number("ps_mw"), q_mvar=entry.number("qs_mvar"), **row)
    net.add("shunts", g_mw=entry.number("pz_mw"), b_mvar=-entry.number("qz_mvar"), **row)
    if entry.table == "xward":
        near, closed = net.bus(row["bus"]), row["in_service"]
        own = {"id": f"{entry.id}:inner", "name": "", "kind": "node", "is_reference": False}
        inner = net.add("buses", **near | own)
        z_pu = entry.complex("r_ohm", "x_ohm", None) / net.base_ohm(inner)
        net.add_transformer(z_pu, id=entry.id, from_bus=row["bus"], to_bus=inner, closed_from=closed, closed_to=closed)
        voltage = {"holds_voltage": True, "v_set_pu": entry.positive("vm_pu")}
        net.add_dc_terminal(id=f"{entry.id}:source", bus=inner, closed=closed, **voltage)


def add_ext_grid(net: Net, entry: FrameRow) -> None:
    row: Row = _source(net, entry) | {"p_min_mw": entry.limit("min_p_mw", -math.inf)}
    if row["closed"]:
        if any(other["closed"] for other in net.rows["generators"]):
            text = "one external grid in each island takes the mismatch; the others keep their stored result, or 0 MW"
            net.note("warning", text, entry.id)
        net.bus(row["bus"]).update(is_reference=True, va_deg=entry.number("va_degree", 0.0))
    net.add(
        "generators",
        kind="feeder",
        p_mw=net.stored_mw.get(entry.index, 0.0),
        v_set_pu=entry.positive("vm_pu", 1.0),
        fault_mva=entry.given("s_sc_max_mva"),
        min_fault_mva=entry.given("s_sc_min_mva"),
        r_over_x=entry.number("rx_max", math.nan),
        x0_over_x1=entry.given("x0x_max"),
        r0_over_x0=entry.number("r0x0_max", math.nan),
        **row,
    )


def add_gen(net: Net, entry: FrameRow) -> None:
    """pandapower's machines are never earthed. One without short-circuit data is left to the usual assumptions."""
    row = _source(net, entry)
    if row["closed"] and entry.flag("slack", False):
        net.bus(row["bus"])["is_reference"] = True
    if entry.raw("power_station_trafo") is not None:
        unit = f"trafo-{entry.integer('power_station_trafo')}"
        if unit not in net.branch_rows:
            entry.refuse(f"power_station_trafo names {unit}, which is not in the trafo table")
        row["unit_transformer"] = net.branch_rows[unit]
    rated_kv = entry.positive("vn_kv", net.bus(row["bus"])["base_kv"])
    net.add(
        "generators",
        p_mw=_power(entry).real,
        v_set_pu=entry.positive("vm_pu", 1.0),
        rated_kv=rated_kv,
        x1_pu=entry.given("xdss_pu"),
        r1_pu=entry.number("rdss_ohm", math.nan) * row["rated_mva"] / rated_kv**2,
        earthed=math.isnan(entry.given("xdss_pu")),
        power_factor=entry.given("cos_phi"),
        voltage_range_pct=entry.number("pg_percent", 0.0),
        **row,
    )


def add_converter(net: Net, entry: FrameRow) -> None:
    """A static generator, or a storage, whose power counts as drawn."""
    row, power = _source(net, entry), _power(entry)
    if entry.table == "storage":
        power, row["p_min_mw"], row["p_max_mw"] = -power, -row["p_max_mw"], -entry.limit("min_p_mw", -math.inf)
        row["q_min_mvar"], row["q_max_mvar"] = -row["q_max_mvar"], -row["q_min_mvar"]
    if entry.text("generator_type") == "async":
        _add_fault_infeed(net, entry, row["rated_mva"])
    elif entry.text("generator_type") == "async_doubly_fed":
        net.note("ignored", "the fault current of doubly fed generators", entry.id)
    net.add(
        "generators",
        kind="converter",
        p_mw=power.real,
        q_mvar=power.imag,
        holds_voltage=False,
        earthed=False,
        dispatchable=entry.flag("controllable", False),
        fault_current_pu=entry.number("k", math.nan) if entry.flag("current_source", True) else 0.0,
        **row | {"p_min_mw": min(row["p_min_mw"], power.real)},
    )


def add_dcline(net: Net, entry: FrameRow) -> None:
    sent_mw = entry.number("p_mw")
    received_mw = abs(sent_mw) * (1 - entry.number("loss_percent", 0.0) / 100) - entry.number("loss_mw", 0.0)
    buses = {end: net.bus_of(entry, f"{end}_bus") for end in ("from", "to")}
    for end, p_mw in zip(buses, (-abs(sent_mw), received_mw)[:: 1 if sent_mw > 0 else -1], strict=True):
        net.add_dc_terminal(
            id=f"{entry.id}:{end}",
            bus=buses[end],
            closed=net.in_service(entry, *buses.values()),
            p_mw=p_mw,
            holds_voltage=True,
            v_set_pu=entry.positive(f"vm_{end}_pu"),
            q_min_mvar=entry.limit(f"min_q_{end}_mvar", -math.inf),
            q_max_mvar=entry.limit(f"max_q_{end}_mvar", math.inf),
        )


def add_cost(net: Net, generators: dict[str, int], entry: FrameRow) -> None:
    """A polynomial, or segments of [from MW, to MW, cost per MWh]."""
    row = generators.get(f"{entry.text('et')}-{entry.integer('element')}")
    if row is None or entry.text("et") == "storage" or entry.text("power_type", "p") != "p":
        net.note("ignored", "costs other than those of generators' active power", entry.id)
    elif entry.table == "poly_cost":
        fields = {"cost_per_h": "cp0_eur", "cost_per_mwh": "cp1_eur_per_mw", "cost_per_mw2h": "cp2_eur_per_mw2"}
        net.rows["generators"][row] |= {column: entry.number(field, 0.0) for column, field in fields.items()}
    else:
        segments, cost = entry.raw("points"), 0.0
        if not isinstance(segments, list) or not all(isinstance(each, list) and len(each) == 3 for each in segments):
            entry.refuse("points must be a list of [from, to, cost]")
        for at, values in enumerate(segments):
            fields_of_segment = dict(zip(("from", "to", "cost"), values, strict=True))
            segment = FrameRow(entry.file, entry.table, entry.index, fields_of_segment)
            start, end, slope = map(segment.number, segment.values)
            if at == 0:
                cost = start * slope
                net.add("cost_points", generator=row, p_mw=start, cost_per_h=cost)
            cost += (end - start) * slope
            net.add("cost_points", generator=row, p_mw=end, cost_per_h=cost)
