"""Lines and other series elements, with their limits, couplings and earthing switches."""

import math

from zonewatch.grid.readers.cgmes.network import CgmesDraft
from zonewatch.grid.readers.cgmes.objects import CimObject
from zonewatch.grid.readers.importing import Row

_LIMITS = ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit")


def ratings(network: CgmesDraft, equipment: CimObject, terminals: list[CimObject]) -> Row:
    """The least permanent limit (PATL) of the terminals, and the least of their longest temporary ones (TATL)."""
    normal, emergency = math.inf, math.inf
    common = [s for s in network.children(equipment, "OperationalLimitSet", "Equipment") if not s.raw("Terminal")]
    for terminal in terminals:
        for limit_set in network.children(terminal, "OperationalLimitSet", "Terminal") + common:
            permanent, temporary = _limits_mva(network, limit_set, network.bus(network.bus_at(terminal))["base_kv"])
            normal, emergency = min(normal, permanent), min(emergency, temporary or permanent)
    if math.isinf(normal):
        return {}
    return {"rating_mva": normal, "emergency_rating_mva": max(normal, emergency)}


def _limits_mva(network: CgmesDraft, limit_set: CimObject, base_kv: float) -> tuple[float, float]:
    permanent, temporary = math.inf, (0.0, 0.0)
    for kind in _LIMITS:
        for limit in network.children(limit_set, kind, "OperationalLimitSet"):
            mva = limit.limit("value" if limit.raw("value") else "normalValue", math.inf)
            mva *= math.sqrt(3) * base_kv / 1e3 if kind == "CurrentLimit" else 1.0
            if not (nature := network.follow(limit, "OperationalLimitType")) or not 0 < mva < math.inf:
                continue
            word = (nature.choice("limitType") or nature.choice("kind") or nature.text("name")).lower()
            if word == "patl":
                permanent = min(permanent, mva)
            elif word == "tatl":
                temporary = max(temporary, (nature.number("acceptableDuration", 0.0), -mva))
    return permanent, -temporary[1]


def add_line(network: CgmesDraft, line: CimObject) -> None:
    """Neighbours may give one voltage level different base voltages; a ratio then keeps the kV equal."""
    terminals = network.terminals(line, 2)
    start, end = map(network.bus_at, terminals)
    ohm, near_ohm = network.base_ohm(end), network.base_ohm(start)
    z0 = line.complex("r0", "x0") / ohm
    if line.kind == "EquivalentBranch" and line.number("x21", line.number("x")) != line.number("x"):
        network.note("ignored", "the reverse impedance of equivalent branches", network.id_of(line))
    network.branch_rows[line.mrid] = network.add(
        "branches",
        id=network.id_of(line),
        name=line.text("name"),
        kind="transformer" if line.kind == "EquivalentBranch" else "line",
        from_bus=start,
        to_bus=end,
        closed_from=network.connected(line, terminals[0]),
        closed_to=network.connected(line, terminals[1]),
        tap=math.sqrt(ohm / near_ohm),
        r_pu=line.number("r", 0.0) / ohm,
        x_pu=line.number("x") / ohm,
        b_pu=line.number("bch", 0.0) * ohm,
        g_from_pu=line.number("gch", 0.0) * near_ohm / 2,
        g_to_pu=line.number("gch", 0.0) * ohm / 2,
        length_km=line.given("length"),
        **({"r0_pu": z0.real, "x0_pu": z0.imag} if z0 else {}),
        **ratings(network, line, terminals),
    )


def add_coupling(network: CgmesDraft, coupling: CimObject) -> None:
    """CIM's sign is for currents into the two terminals that it names."""
    z_ohm, rows, base_ohm = coupling.complex("r0", "x0", None), [], 1.0
    for field in ("First_Terminal", "Second_Terminal"):
        terminal = network.follow(coupling, field)
        if not terminal or terminal.text("ConductingEquipment") not in network.branch_rows:
            coupling.refuse(f"{field} is not a terminal of a line")
        rows.append(network.branch_rows[terminal.text("ConductingEquipment")])
        z_ohm *= 1 if network.bus_at(terminal) == network.rows["branches"][rows[-1]]["from_bus"] else -1
        base_ohm *= math.sqrt(network.base_ohm(network.bus_at(terminal)))
    if coupling.number("distance11", 0.0) or coupling.number("distance21", 0.0):
        network.note("assumed", "mutual coupling is spread over the whole of both lines", coupling.label)
    z_pu = {"rm_pu": z_ohm.real / base_ohm, "xm_pu": z_ohm.imag / base_ohm}
    network.add("couplings", branch_a=rows[0], branch_b=rows[1], **z_pu)


def add_earthing_switch(network: CgmesDraft, line_at: dict[int, int], switch: CimObject) -> None:
    """`line_at` gives the line that ends at a bus."""
    buses = [network.bus_at(terminal) for terminal in network.children(switch, "Terminal", "ConductingEquipment")]
    bus = next((bus for bus in buses if bus in line_at), None)
    if bus is None:
        network.note("ignored", "earthing switches that stand at no line's end", network.id_of(switch))
        return
    closed = not switch.flag("open", switch.flag("normalOpen", True))
    network.add("earthing_switches", id=network.id_of(switch), branch=line_at[bus], bus=bus, closed=closed)
