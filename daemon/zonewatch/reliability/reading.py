"""A distribution network from its own tables: sections, load_points, and optionally ties and load_curves."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.model import Note
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.inputs.fields import Field
from zonewatch.inputs.listing import some
from zonewatch.inputs.sheets import WORKBOOK_SUFFIXES, Sheet
from zonewatch.inputs.tables import TableRows, find_sheets, read_sheet
from zonewatch.reliability.network import HOURS_PER_YEAR, Components, Links, LoadPoints, Parts, RadialNetwork
from zonewatch.reliability.tree import Tree

DEVICES = ("breaker", "fuse", "disconnector", "none")
LARGEST = 1e9
"""No rate, time, load or price comes near it, and sums of products of such numbers stay finite."""
SUGGESTIONS = 10
_GIVE_A_RATE = "Give failures_per_yr, or else failures_per_km_yr and length_km."


def _amount(name: str, default: float = math.nan, required: bool = False) -> Field:
    """Negative ones are refused with the name of their row, by `_negatives`."""
    return Field(name, "number", required, default, maximum=LARGEST)


FIELDS = {
    "sections": (
        Field("section", required=True),
        Field("from_node", required=True),
        Field("to_node", required=True),
        _amount("failures_per_yr"),
        _amount("repair_h", required=True),
        Field("device_at_from", default="", choices=DEVICES),
        Field("device_at_to", default="", choices=DEVICES),
        _amount("length_km"),
        _amount("failures_per_km_yr"),
        _amount("capacity_mw", math.inf),
        Field("remote_at_from", "flag"),
        Field("remote_at_to", "flag"),
        Field("feeder", default=""),
        Field("failure_shape", "number", default=1.0, minimum=0.2, maximum=50),
        Field("repair_shape", "number", default=1.0, minimum=0.2, maximum=50),
    ),
    "load_points": (
        Field("load_point", required=True),
        Field("customers", "integer", True, 0, maximum=LARGEST),
        _amount("average_load_mw", required=True),
        _amount("peak_load_mw"),
        _amount("transformer_failures_per_yr", 0.0),
        _amount("transformer_repair_h"),
        _amount("cost_per_kwh"),
        _amount("cost_per_kw"),
        Field("curve", default=""),
    ),
    "ties": (
        Field("node_a", required=True),
        Field("node_b", required=True),
        Field("tie"),
        _amount("capacity_mw", math.inf),
        Field("remote", "flag", default=False),
    ),
    "load_curves": (
        Field("curve", required=True),
        Field("hour", "integer", required=True, minimum=0, maximum=HOURS_PER_YEAR - 1),
        _amount("load_pu", required=True),
    ),
}
NEEDED = ("sections", "load_points")


def holds_network(path: Path, encoding: str | None = None) -> bool:
    """Whether a path is such a folder or workbook, as opposed to a grid."""
    if path.is_file() and path.suffix.lower() == ".csv":
        remedy = "Give the folder that holds it, with sections.csv, load_points.csv and ties.csv."
        raise InputError(Problem("one table is not a network", str(path), remedy=remedy))
    if not (path.is_dir() or (path.suffix.lower() in WORKBOOK_SUFFIXES and path.is_file())):
        return False
    sheets = find_sheets(path, encoding, FIELDS)
    return "buses" not in sheets and any(name in sheets for name in NEEDED)


def read_network(path: Path, encoding: str | None = None) -> RadialNetwork:
    sheets = find_sheets(path, encoding, FIELDS)
    missing = [name for name in NEEDED if name not in sheets]
    raise_if_any(Problem(f"there is no table {name}", str(path), "", f"Add {name}.csv.") for name in missing)
    tables = {name: _read(sheets, name) for name in FIELDS}
    sections, points, ties, curves = tables.values()
    raise_if_any([*_missing_columns(sections), *(problem for rows in tables.values() for problem in rows.problems)])
    ties.columns["tie"] = [tie["tie"] or f"{tie['node_a']}-{tie['node_b']}" for tie in ties]
    nodes = {name: row for row, name in enumerate(dict.fromkeys([*sections["from_node"], *sections["to_node"]]))}
    raise_if_any(
        [
            *_negatives(tables),
            *sections.repeats("section"),
            *points.repeats("load_point"),
            *ties.repeats("tie"),
            *curves.repeats("curve", "hour"),
            *_section_problems(sections),
            *_point_problems(points, nodes, set(curves["curve"])),
            *_tie_problems(ties, nodes),
        ]
    )
    network = RadialNetwork(
        _parts(nodes, sections, ties),
        _links(nodes, sections, ties),
        _components(nodes, sections, points),
        _points(nodes, points),
        {name: factors for name, factors in _curves(curves).items() if name in points["curve"]},
        tuple(_notes(sheets, tables)),
    )
    raise_if_any(_sourceless(network))
    return network


def _sourceless(network: RadialNetwork) -> Iterator[Problem]:
    """Where every node is fed by a section and none is a source, the sections must run in a circle."""
    unfed = Tree(network).vertex < 0
    if unfed.any():
        parts, points = network.parts, network.points
        sections = some(parts.id[unfed & parts.is_section], 12)
        yield Problem(f"a closed loop leaves these sections without a source: {sections}")
        yield from (Problem(f"the load point {name} has no source") for name in points.id[unfed[points.part]])


def _read(sheets: dict[str, Sheet], name: str) -> TableRows:
    if name in sheets and (name in NEEDED or sheets[name].rows(len)[0]):
        return read_sheet(sheets[name], FIELDS[name])
    return TableRows(sheets[NEEDED[0]], {field.name: [] for field in FIELDS[name]})


def _negatives(tables: dict[str, TableRows]) -> Iterator[Problem]:
    for table, rows in tables.items():
        key = "tie" if table == "ties" else FIELDS[table][0].name
        for column in (field.name for field in FIELDS[table] if field.kind in ("number", "integer")):
            for row in np.flatnonzero(np.array(rows[column]) < 0).tolist():
                rule = f"{key.replace('_', ' ')} {rows[key][row]} has a negative {column}, {rows[column][row]:g}"
                yield rows.problem(row, column, rule)


def _missing_columns(sections: TableRows) -> Iterator[Problem]:
    if sections.given and not {"device_at_from", "device_at_to"} & set(sections.given):
        yield sections.sheet.problem("the column device_at_from is missing", "", "Add it, even if it is empty.")
    if sections.given and not {"failures_per_yr", "failures_per_km_yr"} & set(sections.given):
        yield sections.sheet.problem("the column failures_per_yr is missing", "", _GIVE_A_RATE)


def _section_problems(sections: TableRows) -> Iterator[Problem]:
    for row, section in enumerate(sections):
        name = f"section {section['section']}"
        if section["from_node"] == section["to_node"]:
            yield sections.problem(row, "to_node", f"{name} is a closed loop from {section['to_node']} to itself")
        if math.isnan(section["failures_per_yr"]):
            if math.isnan(section["failures_per_km_yr"] * section["length_km"]):
                yield sections.problem(row, "failures_per_yr", f"{name} has no failure rate", _GIVE_A_RATE)
        elif not math.isnan(section["failures_per_km_yr"]):
            yield sections.problem(row, "failures_per_km_yr", f"{name} has two failure rates", _GIVE_A_RATE)
        for end in ("from", "to"):
            if section[f"remote_at_{end}"] and section[f"device_at_{end}"] not in ("breaker", "disconnector"):
                yield sections.problem(row, f"remote_at_{end}", f"{name} has no breaker or disconnector at that end")


def _point_problems(points: TableRows, nodes: dict[str, int], curves: set[str]) -> Iterator[Problem]:
    unknown = 0
    for row, point in enumerate(points):
        name = f"load point {point['load_point']}"
        if point["load_point"] not in nodes:
            remedy = did_you_mean(point["load_point"], nodes) if (unknown := unknown + 1) <= SUGGESTIONS else ""
            yield points.problem(row, "load_point", f"{name} has no source: no section reaches that node", remedy)
        if point["transformer_failures_per_yr"] > 0 and math.isnan(point["transformer_repair_h"]):
            yield points.problem(row, "transformer_repair_h", f"the transformer of {name} has no repair time")
        if point["peak_load_mw"] < point["average_load_mw"]:
            yield points.problem(row, "peak_load_mw", f"the peak of {name} is below its average")
        if point["curve"] and point["curve"] not in curves:
            yield points.problem(row, "curve", f"the table load_curves has no curve {point['curve']!r}")


def _tie_problems(ties: TableRows, nodes: dict[str, int]) -> Iterator[Problem]:
    for row, tie in enumerate(ties):
        for column in ("node_a", "node_b"):
            if tie[column] not in nodes:
                remedy = did_you_mean(tie[column], nodes) if row < SUGGESTIONS else ""
                yield ties.problem(row, column, f"no section reaches the node {tie[column]}", remedy)
        if tie["node_a"] == tie["node_b"]:
            yield ties.problem(row, "node_b", f"the tie joins {tie['node_a']} to itself")


def _parts(nodes: dict[str, int], sections: TableRows, ties: TableRows) -> Parts:
    """Nodes, sections, and then ties, which are sections that never fail and are open at their first end."""
    fed, bodies = set(sections["to_node"]), len(sections) + len(ties)
    return Parts.of(
        id=[*nodes, *sections["section"], *ties["tie"]],
        is_section=[False] * len(nodes) + [True] * bodies,
        is_source=[name not in fed for name in nodes] + [False] * bodies,
        capacity_mw=[math.inf] * len(nodes) + sections["capacity_mw"] + ties["capacity_mw"],
        feeder=[""] * len(nodes) + sections["feeder"] + [""] * len(ties),
    )


def _links(nodes: dict[str, int], sections: TableRows, ties: TableRows) -> Links:
    rows: list[Any] = []
    for body, section in enumerate(sections, len(nodes)):
        for end in ("from", "to"):
            node, device, remote = section[f"{end}_node"], section[f"device_at_{end}"], section[f"remote_at_{end}"]
            ends = {"id": f"{section['section']}@{node}", "a": nodes[node], "b": body}
            remote = device == "breaker" if remote is None else remote
            rows.append(ends | {"device": "" if device == "none" else device, "remote": remote})
    for body, tie in enumerate(ties, len(nodes) + len(sections)):
        switch = {"device": "disconnector", "closed": False, "remote": tie["remote"]}
        rows.append({"id": tie["tie"], "a": nodes[tie["node_a"]], "b": body} | switch)
        rows.append({"id": f"{tie['tie']}@{tie['node_b']}", "a": nodes[tie["node_b"]], "b": body})
    return Links.from_rows(rows)


def _components(nodes: dict[str, int], sections: TableRows, points: TableRows) -> Components:
    given, by_length = sections["failures_per_yr"], np.multiply(sections["failures_per_km_yr"], sections["length_km"])
    transformers = [point for point in points if point["transformer_failures_per_yr"] > 0]
    return Components.of(
        id=sections["section"] + [f"{point['load_point']} transformer" for point in transformers],
        part=[*range(len(nodes), len(nodes) + len(sections)), *(nodes[point["load_point"]] for point in transformers)],
        failures_per_yr=[
            *np.where(np.isnan(given), by_length, given),
            *(point["transformer_failures_per_yr"] for point in transformers),
        ],
        repair_h=sections["repair_h"] + [point["transformer_repair_h"] for point in transformers],
        failure_shape=sections["failure_shape"] + [1.0] * len(transformers),
        repair_shape=sections["repair_shape"] + [1.0] * len(transformers),
    )


def _points(nodes: dict[str, int], points: TableRows) -> LoadPoints:
    return LoadPoints.of(
        id=points["load_point"],
        part=[nodes[name] for name in points["load_point"]],
        average_mw=points["average_load_mw"],
        peak_mw=np.fmax(points["peak_load_mw"], points["average_load_mw"]),
        **{name: points[name] for name in ("customers", "cost_per_kwh", "cost_per_kw", "curve")},
    )


def _curves(rows: TableRows) -> dict[str, Floats]:
    by_hour: dict[str, dict[int, float]] = {}
    for row in rows:
        by_hour.setdefault(row["curve"], {})[row["hour"]] = row["load_pu"]
    problems: list[Problem] = []
    for name, values in by_hour.items():
        if gaps := [str(hour) for hour in range(max(values)) if hour not in values]:
            rule = f"the curve {name} lacks the hours {some(gaps)}"
            problems.append(rows.sheet.problem(rule, "", "They count from 0."))
        elif not any(values.values()):
            problems.append(rows.sheet.problem(f"the curve {name} is zero throughout"))
    raise_if_any(problems)
    return {name: np.array([values[hour] for hour in range(len(values))]) for name, values in by_hour.items()}


def _notes(sheets: dict[str, Sheet], tables: dict[str, TableRows]) -> Iterator[Note]:
    for name, rows in tables.items():
        if unknown := rows.unknown:
            yield Note("ignored", f"columns of {name} that count for nothing: {some(unknown, 20)}")
    if others := [name for name in sheets if name not in tables]:
        yield Note("ignored", f"other tables: {some(others, 20)}")
    if not tables["ties"].given:
        yield Note("assumed", "there are no ties, as their table is missing or blank")
    for column in ("device_at_from", "device_at_to"):
        if column not in tables["sections"].given:
            yield Note("assumed", f"sections has no column {column}, so nothing stands at those ends")
