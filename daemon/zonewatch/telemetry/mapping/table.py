"""Read the point map, and refuse every row that could be misread."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.inputs.fields import Field
from zonewatch.inputs.tables import read_table
from zonewatch.telemetry.mapping.paths import parse_path
from zonewatch.telemetry.mapping.point import CODINGS, MappedPoint, PayloadLayout, raw_word
from zonewatch.telemetry.points import CHANNEL_READINGS, Reading, is_at_tap
from zonewatch.telemetry.realtime import RealTimeState
from zonewatch.telemetry.sparkplug.topics import NAMESPACE, edge_address
from zonewatch.telemetry.topics import FORBIDDEN

DEFAULT_SOURCE = "gateway"
UNITS = {
    "p_mw": {"W": 1e-6, "kW": 1e-3, "MW": 1.0},
    "q_mvar": {"var": 1e-6, "kvar": 1e-3, "Mvar": 1.0},
    "v_kv": {"V": 1e-3, "kV": 1.0},
    "i_ka": {"A": 1e-3, "kA": 1.0},
}
LAYOUTS = {
    "bare": PayloadLayout(),
    "json": PayloadLayout(value=("value",)),
    "json-scada": PayloadLayout(value=("value",), time=("timestamp",), quality=("good",)),
    "kepware": PayloadLayout(("v",), ("t",), ("q",), entries=("values",), tag=("id",), batch_time=("timestamp",)),
    "sparkplug": PayloadLayout(),
}
_PATHS = {
    "value_path": "value",
    "time_path": "time",
    "quality_path": "quality",
    "list_path": "entries",
    "tag_path": "tag",
}
FIELDS = [
    Field("topic", required=True),
    Field("tag", default=""),
    Field("element", default=""),
    Field("quantity", required=True, choices=("state", *UNITS, "active_group", "heartbeat", "online")),
    Field("format", default="", choices=tuple(LAYOUTS)),
    *(Field(name, default="") for name in _PATHS),
    Field("coding", default="", choices=tuple(CODINGS)),
    Field("open_value", default=""),
    Field("closed_value", default=""),
    Field("quality_bits", default="", choices=("iec104", "opc")),
    Field("scale", "number", default=1.0),
    Field("offset", "number", default=0.0),
    Field("unit", default="", choices=tuple(unit for units in UNITS.values() for unit in units)),
    Field("sign", "integer", default=1),
    Field("source", default=""),
]
_SWAPPED: dict[int, int] = {Reading.OPEN: Reading.CLOSED, Reading.CLOSED: Reading.OPEN}
MAX_SUGGESTIONS = 3

Row = Mapping[str, Any]


class _BadMapCell(Exception):
    """The column and the rule; for an unknown id also the id and those that are known."""


def _require(holds: object, column: str, rule: str) -> None:
    if not holds:
        raise _BadMapCell(column, rule)


def read_point_map(path: Path, realtime: RealTimeState, now: float) -> list[MappedPoint]:
    try:
        rows = read_table(path, FIELDS, realtime.options.point_map_encoding)
    except InputError as error:
        raise InputError(*map(_with_own_option, error.problems)) from None
    points: list[MappedPoint] = []
    problems = [] if len(rows) else [Problem("the point map has no rows", str(path))]
    earlier = _Earlier()
    for number, row in enumerate(rows):
        try:
            points.append(_point(row, realtime, now))
            earlier.check(points[-1])
        except _BadMapCell as bad:
            column, rule, *unknown = bad.args
            remedy = did_you_mean(*unknown) if unknown and len(problems) < MAX_SUGGESTIONS else ""
            problems.append(rows.problem(number, column, rule, remedy))
    raise_if_any(problems)
    return points


def _with_own_option(problem: Problem) -> Problem:
    """A table's reader names the grid's option for the encoding, and the point map has its own."""
    remedy = problem.remedy.replace("--encoding or grid.encoding", "telemetry.point_map_encoding")
    return replace(problem, remedy=remedy)


class _Earlier:
    """What the rows so far have claimed."""

    def __init__(self) -> None:
        self._targets: set[str] = set()
        self._shapes: dict[str, tuple[object, ...]] = {}

    def check(self, point: MappedPoint) -> None:
        shape = (point.format == "bare", point.layout.entries, point.layout.tag)
        rule = "the rows of one topic must agree on format, list_path and tag_path"
        _require(self._shapes.setdefault(point.topic, shape) == shape, "format", rule)
        _require(point.row < 0 or point.label not in self._targets, "element", f"{point.label} is mapped twice")
        self._targets.add(point.label)


def _point(row: Row, realtime: RealTimeState, now: float) -> MappedPoint:
    quantity, form = row["quantity"], _format(row)
    layout = _layout(form, row["tag"] != "", *(row[column] for column in _PATHS))
    source = realtime.source(_source_name(row, form), now)
    source.has_rhythm |= quantity == "heartbeat" or (realtime.options.expect_heartbeat and form != "sparkplug")
    _require(row["sign"] in (1, -1), "sign", "a sign is 1 or -1")
    _require(row["scale"] != 0, "scale", "a scale of 0 would hide every value")
    units = UNITS.get(quantity, {})
    _require(not row["unit"] or row["unit"] in units, "unit", f"{row['unit']} is no unit of {quantity}")
    if quantity == "state":
        _require(row["scale"] == 1 and row["offset"] == 0, "scale", "a state is not scaled; sign -1 inverts it")
    has_quality = layout.quality is not None or (quantity == "state" and row["quality_bits"] == "iec104")
    _require(has_quality or not row["quality_bits"], "quality_path", "quality_bits needs a quality_path")
    is_channel = row["element"] in realtime.grid.breakers.channel_index
    factor = row["sign"] * units.get(row["unit"], 1.0)
    return MappedPoint(
        topic=row["topic"],
        tag=row["tag"],
        format=form,
        layout=layout,
        quantity=quantity,
        label=f"{row['element'] or source.name}/{quantity}",
        row=_target(row["element"], quantity, realtime),
        source=source,
        readings=_readings(row["coding"], row["open_value"], row["closed_value"], row["sign"], is_channel),
        quality_bits=row["quality_bits"],
        gain=factor * row["scale"],
        offset=factor * row["offset"],
    )


def _format(row: Row) -> str:
    topic = row["topic"]
    rule = "a topic is written out in full, without the wildcards + and #"
    _require(not set(topic) & set("+#") and len(topic) < 16_000, "topic", rule)
    _require(not FORBIDDEN.search(topic), "topic", "a topic holds no line break or other control character")
    if topic.startswith(NAMESPACE) or row["format"] == "sparkplug":
        _require(edge_address(topic), "topic", f"a Sparkplug topic is {NAMESPACE}GROUP/NODE or .../NODE/DEVICE")
        _require(row["format"] in ("", "sparkplug"), "format", f"a topic under {NAMESPACE} is Sparkplug")
        return "sparkplug"
    return row["format"] or ("json" if any(row[column] for column in _PATHS) else "bare")


@cache
def _layout(form: str, has_tag: bool, *paths: str) -> PayloadLayout:
    layout = LAYOUTS[form]
    for (column, part), text in zip(_PATHS.items(), paths, strict=True):
        if text:
            _require(form not in ("bare", "sparkplug"), column, f"the format {form} has no paths")
            try:
                changes: dict[str, Any] = {part: parse_path(text)}
            except ValueError as error:
                raise _BadMapCell(column, str(error)) from None
            if part in ("time", "quality"):
                changes[f"{part}_required"] = True
            layout = replace(layout, **changes)
    _require(layout.entries is None or layout.tag is not None, "tag_path", "a batch needs a tag_path")
    if layout.tag is not None or form == "sparkplug":
        _require(has_tag, "tag", "this format needs the tag or the metric's name")
    else:
        _require(not has_tag, "format", "a tag needs the format kepware, or a tag_path")
    return layout


def _source_name(row: Row, form: str) -> str:
    if form != "sparkplug":
        return str(row["source"] or DEFAULT_SOURCE)
    _require(not row["source"], "source", "the source of a Sparkplug metric is its edge node or device")
    _require(row["quantity"] != "online", "quantity", "Sparkplug's births and deaths tell who is online")
    return "/".join(filter(None, edge_address(row["topic"]) or ()))


def _target(element: str, quantity: str, realtime: RealTimeState) -> int:
    if quantity in ("heartbeat", "online"):
        _require(not element, "element", f"{quantity} belongs to a source, not to an element")
        return -1
    _require(element, "element", f"{quantity} needs an element")
    if quantity == "state":
        index, name, what = (
            realtime.grid.breakers.index,
            element,
            "breaker or channel" if realtime.grid.breakers.channel_index else "breaker",
        )
    elif quantity == "active_group":
        if is_at_tap(realtime.grid, element):
            return -1
        index, name, what = realtime.groups.index, element, "relay"
    else:
        index, name, what = realtime.points.index, f"{element}/{quantity}", "measuring point"
    if name not in index:
        raise _BadMapCell("element", f"the grid has no {what} {name!r}", name, index)
    return index[name]


@cache
def _readings(coding: str, open_value: str, closed_value: str, sign: int, is_channel: bool) -> dict[str, int]:
    readings = CODINGS[coding or "words"]
    if is_channel and coding in ("", "words"):
        readings = CHANNEL_READINGS
    elif is_channel:  # It has no state between up and down.
        readings = {word: reading if reading in _SWAPPED else Reading.BAD for word, reading in readings.items()}
    if open_value or closed_value:
        _require(not coding, "coding", "give either a coding, or open_value and closed_value")
        rule = "open_value and closed_value go together, and differ"
        _require(open_value and closed_value and raw_word(open_value) != raw_word(closed_value), "open_value", rule)
        readings = {raw_word(open_value): Reading.OPEN, raw_word(closed_value): Reading.CLOSED}
    return {word: _SWAPPED.get(reading, reading) if sign < 0 else reading for word, reading in readings.items()}
