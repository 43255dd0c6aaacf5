"""Checkpoints of the real-time state, by id: for a restart or a reload, or as native messages for a journal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.telemetry.channels import channel_word
from zonewatch.telemetry.messages import Group
from zonewatch.telemetry.points import PointTable
from zonewatch.telemetry.realtime import RealTimeState
from zonewatch.telemetry.receipts import PointQuality, RealTimeSnapshot
from zonewatch.telemetry.sources import NATIVE
from zonewatch.telemetry.topics import encode_id
from zonewatch.telemetry.unmatched import PointKind, Unmatched

SCAN_POINTS = 5000
"""Points per scan message: small enough that a breaker change never waits long behind one."""

_REPORTED_AS: dict[int, dict[str, str]] = {
    PointQuality.BAD_QUALITY: {"quality": "bad"},
    PointQuality.INTERMEDIATE: {"state": "intermediate"},
    PointQuality.FAULTY: {"state": "faulty"},
    PointQuality.STALE: {"quality": "stale"},
}
_UNCERTAIN = (PointQuality.BAD_QUALITY, PointQuality.INTERMEDIATE, PointQuality.FAULTY)


class _Saved(BaseModel):
    """The stored form. Each point ends with its source's time and its source's name."""

    format: Literal[1]
    breakers: dict[str, tuple[bool, PointQuality, float | None, str]]
    groups: dict[str, tuple[Group, float | None, str]]
    measurements: dict[str, tuple[float, bool, float | None, str]]
    watched: dict[str, tuple[float, float]]
    abnormal: list[str] | None = None
    """The breakers and channels that were not plainly in their normal state."""
    channels: list[str] = []
    unheard_breakers: list[str] = []
    unheard_relays: list[str] = []
    """With the entries, these two give the ids of the model, so that a later model's new ids can be told."""


def export_states(realtime: RealTimeState) -> str:
    """Breakers, groups and sources, as JSON."""
    breakers, groups = realtime.breakers, realtime.groups
    heard, reported = np.flatnonzero(breakers.source >= 0), np.flatnonzero(groups.active > 0)
    ids, relays = realtime.grid.breakers.id, list(groups.index)
    is_abnormal = (breakers.closed != realtime.grid.breakers.normally_closed) | np.isin(breakers.flaw, _UNCERTAIN)
    is_unheard, has_no_group = breakers.source < 0, groups.active == 0
    saved: dict[str, Any] = {
        "format": 1,
        "breakers": _entries(realtime, breakers, ids, heard, breakers.closed, breakers.flaw),
        "groups": _entries(realtime, groups, relays, reported, groups.active),
        "measurements": {},
        "watched": {name: [s.quiet_since, s.limit_s] for name, s in realtime.sources.items() if s.watched},
        "abnormal": ids[is_abnormal].tolist(),
        "channels": ids[realtime.grid.breakers.channels].tolist(),
    }
    for unmatched in realtime.unmatched:  # They are stored as the old model had them, and so are found again.
        if unmatched.kind == "relay":
            saved["groups"] |= unmatched.entries
            has_no_group[unmatched.new_rows] = False
        else:
            saved["breakers"] |= unmatched.entries
            saved["abnormal"] += unmatched.entries
            saved["channels"] += unmatched.entries if unmatched.kind == "channel" else ()
            is_unheard[unmatched.new_rows] = False
    saved["unheard_breakers"] = ids[is_unheard].tolist()
    saved["unheard_relays"] = list(compress(relays, has_no_group.tolist()))
    return _json(saved)


def export_measurements(realtime: RealTimeState) -> Iterator[str]:
    """The measurements as pieces of one JSON text. Each is quickly made, so messages can be taken between them."""
    table, separator = realtime.measurements, ""
    yield '{"format":1,"breakers":{},"groups":{},"watched":{},"measurements":{'
    for batch in _batches(np.arange(len(table.last_good))):
        if len(rows := batch[~np.isnan(table.last_good[batch])]):
            entries = _entries(realtime, table, realtime.points.names, rows, table.last_good, table.good)
            yield separator + _json(entries)[1:-1]
            separator = ","
    yield "}}"


def _entries(realtime: RealTimeState, table: PointTable, names: Any, rows: Ints, *columns: Any) -> dict[str, Any]:
    sources = np.array(list(realtime.sources), dtype=object)[table.source[rows]]
    cells = [column[rows].tolist() for column in (*columns, table.stamps.floor)]
    return dict(zip(map(names.__getitem__, rows.tolist()), zip(*cells, sources.tolist(), strict=True), strict=True))


def _json(value: Any) -> str:
    return to_json(value, inf_nan_mode="null").decode()


def restore(realtime: RealTimeState, exported: Mapping[str, Any], now: float, stale: bool) -> None:
    try:
        saved = _Saved.model_validate(exported)
    except ValidationError as error:
        raise InputError(Problem(f"the saved breaker states cannot be read ({error.errors()[0]['msg']})")) from None

    def fill(table: PointTable, index: Mapping[str, int], entries: Mapping[str, Any], *columns: Any) -> None:
        for name, (*cells, time, source) in entries.items():
            if (row := index.get(name)) is not None and table.source[row] < 0:
                for column, cell in zip(columns, cells, strict=True):
                    column[row] = cell
                table.stamps.floor[row] = -np.inf if time is None else time
                table.source[row] = realtime.sources.get(source, realtime.sources[NATIVE]).number

    breakers, groups, values = realtime.breakers, realtime.groups, realtime.measurements
    new_breakers, new_values = breakers.source < 0, values.source < 0
    fill(breakers, realtime.grid.breakers.index, saved.breakers, breakers.closed, breakers.flaw)
    fill(groups, groups.index, saved.groups, groups.active)
    fill(values, realtime.points.index, saved.measurements, values.last_good, values.good)
    breakers.flawed_since[new_breakers] = now
    values.since_switching[new_values] = True
    for name in saved.watched.keys() & realtime.sources.keys():
        source = realtime.sources[name]
        quiet_since, source.limit_s = saved.watched[name]
        if stale:
            source.had_rhythm = True
        else:
            source.has_rhythm, source.quiet_since = True, quiet_since
            source.silent = source.overdue(now)
    if stale:
        realtime.make_stale(new_breakers, new_values)
    realtime.unmatched += _unmatched(realtime, saved)
    realtime.changed(topology=True)


def _unmatched(realtime: RealTimeState, saved: _Saved) -> Iterator[Unmatched]:
    """The abnormal states whose ids the model lacks. Where it has no new id of their kind, they were simply removed."""
    breakers, relays = realtime.grid.breakers, realtime.groups.index
    if gone := {name: entry for name, entry in saved.breakers.items() if name not in breakers.index}:
        old_ids, channels = {*saved.breakers, *saved.unheard_breakers}, set(saved.channels)
        abnormal = {name for name in gone if not gone[name][0]} if saved.abnormal is None else set(saved.abnormal)
        kinds: dict[PointKind, list[int]] = {
            "breaker": np.flatnonzero(breakers.is_switchgear).tolist(),
            "channel": list(breakers.channel_index.values()),
        }
        for kind, candidates in kinds.items():
            rows = np.array([row for row in candidates if breakers.id[row] not in old_ids], dtype=np.intp)
            normal = breakers.normally_closed[rows]
            own = {name: entry for name, entry in gone.items() if (name in channels) == (kind == "channel")}
            assumed = set(normal.tolist())
            lost = {name: entry for name, entry in own.items() if name in abnormal or entry[0] not in assumed}
            if lost and len(rows):
                yield Unmatched(kind, lost, rows, breakers.id[rows].tolist(), normal)
    if groups := {name: entry for name, entry in saved.groups.items() if name not in relays and entry[0] != 1}:
        old_ids = {*saved.groups, *saved.unheard_relays}
        if new_ids := [name for name in relays if name not in old_ids]:
            rows = np.array([relays[name] for name in new_ids], dtype=np.intp)
            yield Unmatched("relay", groups, rows, new_ids, np.ones(len(rows), dtype=np.intp))


def describe(realtime: RealTimeState, before: RealTimeSnapshot | None = None) -> Iterator[tuple[str, bytes]]:
    """Native messages, by topic after PREFIX/NAME/, that lead from `before` to the real-time state.

    From nothing they carry the sources' times, so that the messages which follow them are ordered as they were.
    """
    seen, names = realtime.observe(), realtime.grid.breakers.id
    if before is None:  # A flapping channel is given as reported, since no later message need say that it is up.
        seen = replace(seen, closed=realtime.breakers.closed.copy())

    def dated(table: PointTable, rows: Any, **fields: Any) -> bytes:
        floor = max(float(np.min(table.stamps.floor[rows])), 0.0)
        return to_json(fields if before else {"ts": floor, **fields}, inf_nan_mode="null")

    heard = seen.quality != PointQuality.UNHEARD
    moved = seen.closed != (before.closed if before else realtime.grid.breakers.normally_closed)
    news = moved | (seen.quality != before.quality) if before else heard
    in_scan = news & ~moved & (seen.quality == PointQuality.GOOD)
    in_scan[realtime.grid.breakers.channels] = False
    for rows in _batches(np.flatnonzero(in_scan)):
        states = np.where(seen.closed[rows], "closed", "open").tolist()
        yield "scan", dated(realtime.breakers, rows, breakers=dict(zip(names[rows], states, strict=True)))
    for row in np.flatnonzero(news & ~in_scan).tolist():
        kind, word = state_report(realtime.grid, row, seen.closed[row])
        topic, state = f"{kind}/{encode_id(names[row])}", {"state": word}
        flaw = _REPORTED_AS.get(seen.quality[row])
        if moved[row] or not flaw:
            yield topic, dated(realtime.breakers, row, **state)
        if flaw:
            yield topic, dated(realtime.breakers, row, **(state | flaw))
    for rows in _batches(_differing(seen.measurements.values, before.measurements.values if before else None)):
        points = [realtime.points.names[row] for row in rows.tolist()]
        values = dict(zip(points, seen.measurements.values[rows].tolist(), strict=True))
        yield "scan", dated(realtime.measurements, rows, measurements=values)
    groups, earlier = realtime.groups, np.zeros_like(realtime.groups.active)
    if before:
        earlier[groups.distance], earlier[groups.overcurrent] = before.active_group, before.overcurrent_group
    if len(rows := np.flatnonzero(groups.active != earlier)):
        relays = list(groups.index)
        for row in rows.tolist():
            group = groups.active.item(row)
            fields = {"active_group": group} if group else {"active_group": earlier.item(row), "quality": "bad"}
            yield f"relay/{encode_id(relays[row])}", dated(groups, row, **fields)


def state_report(grid: Grid, number: int, closed: bool) -> tuple[str, str]:
    """The kind of topic on which a breaker or a channel is reported, and the word for its state."""
    if number >= grid.breakers.channels.start:
        return "channel", channel_word(closed)
    return "breaker", "closed" if closed else "open"


def _differing(values: Floats, before: Floats | None) -> Ints:
    if before is None:
        return np.flatnonzero(~np.isnan(values))
    return np.flatnonzero((values != before) & ~(np.isnan(values) & np.isnan(before)))


def _batches(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + SCAN_POINTS] for start in range(0, len(rows), SCAN_POINTS))
