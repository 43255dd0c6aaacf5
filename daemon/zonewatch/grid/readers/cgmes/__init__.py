"""CGMES 2.4.15 and 3.0: node-breaker and bus-branch models, with their short-circuit data."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from zonewatch.grid.model import Grid
from zonewatch.grid.readers.cgmes import injections, lines
from zonewatch.grid.readers.cgmes.boundary import complete, is_boundary_set
from zonewatch.grid.readers.cgmes.network import SWITCHES, CgmesDraft
from zonewatch.grid.readers.cgmes.objects import CgmesModel, CimObject
from zonewatch.grid.readers.cgmes.transformers import add_transformer
from zonewatch.grid.readers.line_ends import with_bare_junctions
from zonewatch.inputs.errors import InputError, Problem

Readers = dict[str, Callable[[CimObject], None]]
_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "EnergySource")
_SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")


def read_cgmes(path: Path, encoding: str | None = None) -> Grid:
    """A zip archive or a folder that holds the profiles of one scenario."""
    model = CgmesModel(path, encoding)
    if is_boundary_set(model):
        raise InputError(Problem("this is only a boundary set", str(path), remedy="Name the model that uses it."))
    if not any(each.raw("ConductingEquipment") for each in model.objects.values()):
        raise InputError(Problem("there is no CGMES equipment (EQ) file in it", str(path)))
    boundaries = complete(model, path, encoding)
    network = CgmesDraft(model, str(path))
    for name in boundaries:
        network.note("assumed", "the boundary set is the one beside the model", name)
    if not any(each.raw("connected") or each.raw("p") for each in model.objects.values()):
        network.note("warning", "there is no SSH file, so NO POWER FLOWS and all switches are in their normal state")
    for frequency in network.kinds["BaseFrequency"]:
        network.frequency_hz = frequency.positive("frequency")
    network.add_buses()
    read = _read(network, _branch_readers(network)) | _read(network, _other_readers(network))
    for each in network.equipment:
        if each.kind not in read and each.kind != "Ground":
            network.note("ignored", f"equipment of the class {each.kind}", network.id_of(each))
    for terminal in network.kinds["Terminal"]:
        if not network.follow(terminal, "ConductingEquipment"):
            network.note("warning", "no file describes the equipment of the terminals", terminal.label)
    _mark_reference(network)
    junctions = _junctions(network)
    vague = [network.id_of(each) for each in network.kinds["Switch"]]
    return with_bare_junctions(network.grid(path.resolve().stem), junctions, vague)


def _junctions(network: CgmesDraft) -> set[int]:
    """A node with only lines is one where the model shows the switchgear of most other line ends."""
    lines = [row for row in network.rows["branches"] if row["kind"] == "line"]
    ends = [(row[end], row["id"]) for row in lines for end in ("from_bus", "to_bus")]
    degree, stated = Counter(bus for bus, _ in ends), network.junctions | network.boundary_buses
    for bus, line in ends:
        if bus in network.boundary_buses and degree[bus] == 1 and network.bus(bus)["kind"] == "bus":
            text = "the far terminal lies beyond the boundary, so the zones are for the part up to it, of the lines"
            network.note("warning", text, line)
    candidates = stated | network.only_lines
    at_nodes = [network.bus(bus)["kind"] == "node" for bus, _ in ends if bus not in candidates]
    return candidates if 2 * sum(at_nodes) > len(at_nodes) else stated


def _read(network: CgmesDraft, readers: Readers) -> set[str]:
    for kind, read in readers.items():
        network.each(network.kinds[kind], read)
    network.raise_problems()
    return set(readers)


def _branch_readers(network: CgmesDraft) -> Readers:
    return {
        **dict.fromkeys(SWITCHES, network.add_switch),
        **dict.fromkeys(("ACLineSegment", "SeriesCompensator", "EquivalentBranch"), partial(lines.add_line, network)),
        "PowerTransformer": partial(add_transformer, network),
    }


def _other_readers(network: CgmesDraft) -> Readers:
    """Those that need to know the branches."""
    branches = network.rows["branches"]
    ends = [(row[end], number) for number, row in enumerate(branches) for end in ("from_bus", "to_bus")]
    line_at = {bus: number for bus, number in ends if branches[number]["kind"] == "line"}
    degree = Counter(bus for bus, _ in ends)
    degree.update(row[end] for row in network.rows["switches"] for end in ("from_bus", "to_bus"))
    merged = {bus for bus in network.boundary_buses if degree[bus] > 1}
    machine = partial(injections.add_machine, network, _unit_transformers(network))
    return {
        "MutualCoupling": partial(lines.add_coupling, network),
        "GroundDisconnector": partial(lines.add_earthing_switch, network, line_at),
        **dict.fromkeys(("SynchronousMachine", "PowerElectronicsConnection"), machine),
        "ExternalNetworkInjection": partial(injections.add_external_network, network),
        "EquivalentInjection": partial(injections.add_equivalent_injection, network, merged),
        "AsynchronousMachine": partial(injections.add_asynchronous_machine, network),
        "StaticVarCompensator": partial(injections.add_static_var_compensator, network),
        **dict.fromkeys(("CsConverter", "VsConverter"), partial(injections.add_dc_converter, network)),
        **dict.fromkeys(_LOADS, partial(injections.add_load, network)),
        **dict.fromkeys(_SHUNTS, partial(injections.add_shunt, network)),
    }


def _unit_transformers(network: CgmesDraft) -> dict[int, int]:
    """Each transformer of a power station unit, by the switchyard of its low-voltage side."""
    units = {}
    for transformer in network.kinds["PowerTransformer"]:
        if transformer.flag("isPartOfGeneratorUnit", False) and transformer.mrid in network.branch_rows:
            number = network.branch_rows[transformer.mrid]
            row = network.rows["branches"][number]
            low_side = "from_bus" if row["rated_from_kv"] < row["rated_to_kv"] else "to_bus"
            units[network.switchyard(row[low_side])] = number
    return units


def _mark_reference(network: CgmesDraft) -> None:
    """The connected source with the first referencePriority."""
    sources = {row["id"]: row["bus"] for row in network.rows["generators"] if row["closed"]}
    ranked = [
        (each.number("referencePriority"), network.id_of(each))
        for each in network.equipment
        if each.given("referencePriority") > 0 and network.id_of(each) in sources
    ]
    if ranked:
        network.bus(sources[min(ranked)[1]])["is_reference"] = True
