"""The boundary set: the nodes and base voltages that neighbours share, kept in files of their own."""

import re
from pathlib import Path

from zonewatch.grid.readers.cgmes.objects import CgmesModel
from zonewatch.inputs.errors import InputError, Problem

_NAMED_LIKE_ONE = re.compile(r"boundary|(?<![a-z])(?:eq|tp)?bd(?![a-z])", re.IGNORECASE)
_SHARED = ("BaseVoltage", "ConnectivityNode", "TopologicalNode")
_MAX_CANDIDATES = 20


def complete(model: CgmesModel, path: Path, encoding: str | None) -> list[str]:
    """Add the boundary set from beside the model if the model needs one, and return the names of what was added."""
    added = []
    if _missing(model):
        for file, boundary in _candidates(model, path, encoding):
            if _missing(model) & boundary.objects.keys():
                for each in boundary.objects.values():
                    model.merge(each, defines=False)
                added.append(file.name)
    if missing := _missing(model):
        unknown = f"{len(missing)} nodes or base voltages, such as {min(missing)}"
        rule = f"the boundary set is missing: no file defines {unknown}"
        where = "among the model's files, or beside the model with 'boundary' or 'BD' in its name"
        raise InputError(Problem(rule, str(path), remedy=f"Put the boundary set {where}."))
    return added


def _missing(model: CgmesModel) -> set[str]:
    """A terminal needs only one of its two nodes."""
    missing = set()
    for each in model.objects.values():
        if each.kind == "Terminal":
            nodes = [each.values[field] for field in _SHARED[1:] if field in each.values]
            missing.update([] if any(node in model.objects for node in nodes) else nodes[:1])
        elif (voltage := each.raw("BaseVoltage")) and voltage not in model.objects:
            missing.add(voltage)
    return missing


def _candidates(model: CgmesModel, path: Path, encoding: str | None) -> list[tuple[Path, CgmesModel]]:
    """Boundary sets beside the model; first those that its headers name."""
    found = []
    try:
        beside = sorted(file for file in path.resolve().parent.iterdir() if _NAMED_LIKE_ONE.search(file.stem))
    except OSError:
        return []
    for file in beside[:_MAX_CANDIDATES]:
        if file != path.resolve() and (file.is_dir() or file.suffix.lower() in (".zip", ".xml")):
            candidate = CgmesModel(file, encoding)
            if is_boundary_set(candidate):
                found.append((file, candidate))
    return sorted(found, key=lambda entry: not entry[1].ids & model.depends_on)


def is_boundary_set(model: CgmesModel) -> bool:
    """One has no equipment, but for the junctions that mark its nodes."""
    objects = model.objects.values()
    junctions = {each.mrid for each in objects if each.kind == "Junction"}
    has_terminals = any(
        each.kind == "Terminal" and each.raw("ConductingEquipment") not in junctions for each in objects
    )
    return any("Boundary" in profile for profile in model.profiles) and not has_terminals
