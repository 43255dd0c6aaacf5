"""Lay tables over a model, and check the whole. A grid in our own format is tables laid over nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zonewatch.grid.model import TABLES, Grid, Note
from zonewatch.grid.readers.blanks import bases_taken, defaults_taken
from zonewatch.grid.readers.drafts import Ids, TableDraft
from zonewatch.grid.readers.layers import FORMAT, Layer
from zonewatch.grid.readers.matpower import FREQUENCY_ASSUMED
from zonewatch.grid.readers.relay_rows import groups_given_whole, with_groups_of_zones, without_relays_at_taps
from zonewatch.grid.readers.units import nameplate_ratio
from zonewatch.grid.validation import Flaw, find_flaws, row_label
from zonewatch.inputs.errors import InputError, Problem, raise_if_any
from zonewatch.inputs.listing import some
from zonewatch.inputs.tables import TableRows


def lay_over(grid: Grid, layers: Sequence[Layer], file: str) -> Grid:
    """The grid with the layers and its default relays. Raises InputError with every problem; `file` is the model's."""
    problems = [problem for layer in layers for problem in layer.problems]
    unread = {name for layer in layers for name, rows in layer.tables if _is_unread(rows)}
    if unreadable := _unreadable(layers):
        raise InputError(*dict.fromkeys([*unreadable, *problems]))
    if unread & {"buses", "branches"}:
        unread.add("relays")  # They follow from the lines.
    grid = model = _with_heading(grid, layers, problems)
    drafts: dict[str, TableDraft] = {}
    targets: dict[str, Ids | None] = {}
    for name in TABLES:
        if name == "relays":
            grid = _with_relays(grid)
        if any(layer.of(name) for layer in layers) and not (name == "relays" and unread & {"buses", "branches"}):
            drafts[name] = draft = TableDraft(name, getattr(grid, name), problems)
            for place, layer in enumerate(layers):
                if name in ("groups", "relay_zones") and (relays := targets["relays"]):
                    draft.drop(groups_given_whole(layers[:place], layer, relays))
                for rows in layer.of(name):
                    draft.lay(rows, targets, is_model=layer.is_model, may_add=name != "relays")
            grid = _with_draft(grid, draft)
        if name == "branches":
            grid = _without_placeholders(grid)
        if name == "buses" and not len(grid.buses):
            raise InputError(*problems or [Problem("the grid has no buses", file)])
        if any(column.target == name for table in TABLES.values() for column in table.columns().values()):
            targets[name] = None if name in unread else Ids(getattr(grid, name).index)
    grid = with_groups_of_zones(grid)
    if not unread:
        flaws = find_flaws(grid, thorough=not problems)
        problems += filter(None, (_located(flaw, grid, drafts.get(flaw.table), file) for flaw in flaws))
    raise_if_any(sorted(dict.fromkeys(problems), key=_in_reading_order))
    defaults = [note for draft in drafts.values() for note in defaults_taken(grid, draft.name, draft.blank)]
    grid = without_relays_at_taps(grid, drafts.get("relays"))
    notes = (*grid.notes, *_changes(grid, drafts.values()), *_ratings_left_behind(model, grid))
    notes += (*bases_taken(grid, layers), *defaults)
    return replace(grid, notes=tuple(dict.fromkeys(notes)))


def _without_placeholders(grid: Grid) -> Grid:
    """Spreadsheets hold 0 for what nobody knows. No line that has a reactance has none in the zero sequence."""
    branches = grid.branches
    unknown = branches.is_line & (branches.x_pu != 0) & (branches.x0_pu == 0)
    if not unknown.any():
        return grid
    known = {name: np.where(unknown, np.nan, getattr(branches, name)) for name in ("r0_pu", "x0_pu")}
    note = Note("ignored", f"a zero-sequence reactance of 0, taken as unknown: {some(branches.id[unknown].tolist())}")
    return replace(grid, branches=branches.with_columns(**known), notes=(*grid.notes, note))


def _ratings_left_behind(model: Grid, grid: Grid) -> Iterable[Note]:
    old, count = model.branches, len(model.branches)
    lowered = grid.branches.rating_mva[:count] < old.rating_mva
    kept = (old.emergency_rating_mva > 0) & (grid.branches.emergency_rating_mva[:count] == old.emergency_rating_mva)
    if ids := old.id[lowered & kept].tolist():
        text = "the tables lower the normal rating, but after an outage the model's emergency_rating_mva still holds"
        yield Note("warning", f"{text}: {some(ids)}")


def _with_relays(grid: Grid) -> Grid:
    """A line whose ends are at one bus has none."""
    relayed = grid.with_default_relays(at_taps=True)
    looped = (grid.branches.from_bus == grid.branches.to_bus)[relayed.relay_branch]
    return replace(relayed, relays=relayed.relays.take(~looped))


def _unreadable(layers: Sequence[Layer]) -> list[Problem]:
    """The problems of files of which nothing could be read. All that refers to their rows would only bury these."""
    problems = [problem for layer in layers if not layer.tables for problem in layer.problems]
    tables = (rows for layer in layers for _, rows in layer.tables)
    return problems + [problem for rows in tables if not rows.given for problem in rows.problems]


def _is_unread(rows: TableRows) -> bool:
    """Whether the table lacks its key, so that nothing can be said of what refers to it."""
    return bool(rows.problems) and "id" in rows.columns and "id" not in rows.given


def _in_reading_order(problem: Problem) -> tuple[str, str, int]:
    sheet, _, rest = problem.place.partition("row ")
    number = rest.partition(",")[0]
    return problem.file, sheet if rest else "", int(number) if number.isdecimal() else 0


def _with_heading(grid: Grid, layers: Sequence[Layer], problems: list[Problem]) -> Grid:
    """Apply the tables `grid` and `notes`."""
    notes = list(grid.notes)
    for layer in layers:
        notes += layer.notes
        notes += [Note(row["kind"], row["text"]) for rows in layer.of("notes") for row in rows if row["text"]]
        for rows in layer.of("grid"):
            if len(rows) > 1:
                problems.append(rows.problem(1, "", "the table grid has one row", "Remove the others."))
            given = {name: value for name, value in next(iter(rows), {}).items() if value is not None}
            if (version := given.pop("format", FORMAT)) > FORMAT:
                rule = f"the tables are of format {version}, and this zonewatch reads format {FORMAT}"
                raise InputError(rows.problem(0, "format", rule, "Upgrade zonewatch."))
            if not layer.is_model and given.get("base_mva", grid.base_mva) != grid.base_mva:
                rule = f"the model's per-unit values are on {grid.base_mva:g} MVA"
                problems.append(rows.problem(0, "base_mva", rule, "Leave it empty, and use the model's base."))
            if "frequency_hz" in given:
                notes = [note for note in notes if note != FREQUENCY_ASSUMED]
            grid = replace(grid, **given)
    return replace(grid, notes=tuple(notes))


def _with_draft(grid: Grid, draft: TableDraft) -> Grid:
    def built() -> Grid:
        changed: dict[str, Any] = {draft.name: draft.table()}
        return replace(grid, **changed)

    if draft.kind_unstated:
        branches, base_kv = built().branches, grid.buses.base_kv
        steps = base_kv[branches.from_bus] != base_kv[branches.to_bus]
        for row in draft.kind_unstated & {*np.flatnonzero(steps | (branches.tap != 1) | (branches.shift_deg != 0))}:
            draft.columns["kind"][row] = "transformer"
    if draft.tap_unstated:
        ratios = nameplate_ratio(built())
        for row in draft.tap_unstated:
            draft.columns["tap"][row] = float(ratios[row])
    draft.convert_units(built())
    return built()


def _located(flaw: Flaw, grid: Grid, draft: TableDraft | None, file: str) -> Problem | None:
    if draft and flaw.row in draft.faulty:
        return None
    if draft and flaw.row < len(draft) and (origin := draft.origins[flaw.row]):
        rows, at = origin
        return rows.problem(at, flaw.column, flaw.rule, flaw.remedy)
    place = f"{flaw.table} {row_label(grid, flaw.table, flaw.row)}" + (flaw.column and f", {flaw.column}")
    return Problem(flaw.rule, file, place, flaw.remedy)


def _changes(grid: Grid, drafts: Iterable[TableDraft]) -> Iterable[Note]:
    """What the tables did beyond filling gaps: a slip of an id, or a stale copy of the model, shows here."""
    for draft in drafts:
        if draft.added and draft.name in ("buses", "branches", "generators", "loads", "shunts", "motors", "switches"):
            ids = getattr(grid, draft.name).id[draft.added].tolist()
            yield Note("warning", f"the tables add to the model's {draft.name}: {some(ids)}")
        if draft.replaced:
            counts = ", ".join(f"{column} ({count})" for column, count in draft.replaced.items())
            yield Note("ignored", f"the model's own values of {draft.name}, where the tables differ: {counts}")
