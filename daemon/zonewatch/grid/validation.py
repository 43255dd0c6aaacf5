"""The rules that every grid must keep, whatever it was read from. The studies rely on them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.columns import Column, Table
from zonewatch.grid.model import TABLES, Grid
from zonewatch.inputs.errors import did_you_mean

MAX_ID = 200
MAX_NUMBER = 1e15
MAX_SUGGESTIONS = 5

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Flaw:
    table: str
    row: int
    column: str
    rule: str
    remedy: str = ""


def find_flaws(grid: Grid, thorough: bool = True) -> list[Flaw]:
    """Every broken rule. A table's own `problems` method is asked only if `thorough` and all else is sound."""
    flaws = [flaw for name in TABLES for flaw in _table_flaws(grid, name)]
    refs = (
        (array, len(getattr(grid, column.target)))
        for name, table in TABLES.items()
        for column, array in zip(table.columns().values(), getattr(grid, name).arrays().values(), strict=True)
        if column.kind == "ref" and column.required
    )
    if any(len(array) and not -size <= array.min() <= array.max() < size for array, size in refs):
        return flaws
    with np.errstate(all="ignore"):
        for check in (_shared_ids, _branches, _generators, _earthing_switches, _couplings, _contingencies):
            flaws += check(grid)
    if thorough and not flaws:
        flaws += (Flaw("relays", row, "main_1", rule) for row, rule in grid.relays.misplaced_mains(grid))
    if thorough and not flaws:
        for name in TABLES:
            if own := getattr(getattr(grid, name), "problems", None):
                flaws += (Flaw(name, int(row), "", rule) for row, rule in own(grid))
    return flaws


def may_be_infinite(name: str, column: Column) -> bool:
    """Limits may be absent in this way; no other number may."""
    return column.kind == "number" and (np.isinf(column.default) or "_min_" in name or "_max_" in name)


def row_label(grid: Grid, name: str, row: int) -> str:
    """A row by its key, with references as ids."""
    table: Table = getattr(grid, name)
    parts = []
    for key in table.KEY:
        value, target = getattr(table, key)[row], table.columns()[key].target
        parts.append(row_label(grid, target, value) if target and 0 <= value < len(getattr(grid, target)) else value)
    return " ".join(map(str, parts))


def _each(table: str, rows: Bools, column: str, rule: str, remedy: str = "") -> Iterator[Flaw]:
    return (Flaw(table, row, column, rule, remedy) for row in np.flatnonzero(rows).tolist())


def _table_flaws(grid: Grid, name: str) -> Iterator[Flaw]:
    table: Table = getattr(grid, name)
    for column, declared in table.columns().items():
        values = getattr(table, column)
        for rows, rule in _column_rules(grid, table, column, declared):
            for row in np.flatnonzero(rows).tolist():
                yield Flaw(name, row, column, rule.replace("{}", str(values[row])[:40]), "Correct it.")
    keys = list(zip(*(getattr(table, key).tolist() for key in table.KEY), strict=True))
    if len(set(keys)) < len(keys):
        first: dict[tuple[object, ...], int] = {}
        again = np.array([first.setdefault(key, row) != row for row, key in enumerate(keys)])
        yield from _each(name, again, " and ".join(table.KEY), "another row has the same", "Make them differ.")


def _column_rules(grid: Grid, table: Table, name: str, column: Column) -> Iterator[tuple[Bools, str]]:
    values = getattr(table, name)
    if column.kind == "ref":
        outside = (values < (0 if column.required else -1)) | (values >= len(getattr(grid, column.target)))
        yield outside, f"it names none of the {column.target}"
    elif column.choices:
        if strange := set(values.tolist()) - {*column.choices, column.default}:
            yield np.isin(values, list(strange)), f"'{{}}' is not one of {', '.join(filter(None, column.choices))}"
    elif column.kind == "text" and column.required:
        unfit = [not 0 < len(text) <= MAX_ID or bool(_CONTROL.search(text)) for text in values.tolist()]
        yield np.array(unfit, dtype=bool), f"an id has 1 to {MAX_ID} characters, on one line"
    elif column.kind == "number":
        if column.required or not np.isnan(column.default):
            yield np.isnan(values), "it must be a number"
        if not may_be_infinite(name, column):
            yield np.abs(values) > MAX_NUMBER, "{} is too large"
    if column.minimum is not None:
        yield (values < column.minimum) & (values != column.default), f"{{}} is below the least, {column.minimum:g}"
    if column.maximum is not None:
        yield (values > column.maximum) & (values != column.default), f"{{}} is above the most, {column.maximum:g}"


def _shared_ids(grid: Grid) -> Iterator[Flaw]:
    """Topics, --open and outage lists name things by id alone, and so do the measurements of buses and generators."""
    breakers = grid.breakers
    ends = dict.fromkeys(breakers.id[: breakers.to_ends.stop].tolist(), "a branch's breaker")
    taken = ends | dict.fromkeys(filter(None, grid.branches.transformer.tolist()), "a three-winding transformer")
    for name in ("branches", "generators", "switches", "earthing_switches", "relay_schemes"):
        ids = getattr(grid, name).id.tolist()
        yield from _taken(name, ids, taken)
        taken |= dict.fromkeys(ids, f"one of the {name}")
    yield from _taken("generators", grid.generators.id.tolist(), dict.fromkeys(grid.buses.id.tolist(), "a bus"))
    yield from _taken("buses", grid.buses.id.tolist(), ends)


def _taken(table: str, ids: list[str], taken: dict[str, str]) -> Iterable[Flaw]:
    remedy = "Rename one: a message from SCADA could mean either."
    return [
        Flaw(table, row, "id", f"{name!r} is also the id of {taken[name]}", remedy)
        for row, name in enumerate(ids)
        if name in taken
    ]


def _branches(grid: Grid) -> Iterator[Flaw]:
    branches = grid.branches
    steps = branches.is_tie & ((branches.tap != 1) | (branches.shift_deg != 0))
    rule = "a branch with a ratio or a phase shift cannot have zero impedance"
    yield from _each("branches", steps, "x_pu", rule, "Give its reactance.")


def _generators(grid: Grid) -> Iterator[Flaw]:
    generators = grid.generators
    no_base = (np.isfinite(generators.x1_pu) | np.isfinite(generators.x0_pu)) & ~(generators.rated_mva > 0)
    rule = "its impedances are on rated_mva, which is not given"
    yield from _each("generators", no_base, "rated_mva", rule, "Give it.")
    ideal = (generators.x1_pu == 0) & ~(generators.r1_pu > 0)
    rule = "a source of no impedance would feed an infinite fault current"
    yield from _each("generators", ideal, "x1_pu", rule, "Give its reactance, or leave the cell empty.")


def _earthing_switches(grid: Grid) -> Iterator[Flaw]:
    switches, branches = grid.earthing_switches, grid.branches
    apart = (switches.bus != branches.from_bus[switches.branch]) & (switches.bus != branches.to_bus[switches.branch])
    yield from _each("earthing_switches", apart, "bus", "its branch does not end there", "Name one of its two ends.")


def _couplings(grid: Grid) -> Iterator[Flaw]:
    a, b, branches = grid.couplings.branch_a, grid.couplings.branch_b, grid.branches
    not_two_lines = (a == b) | ~branches.is_line[a] | ~branches.is_line[b]
    yield from _each("couplings", not_two_lines, "branch_b", "a coupling is between two lines", "Correct the ids.")
    size = len(branches)
    mirrored = (a > b) & np.isin(b * size + a, a * size + b)
    yield from _each("couplings", mirrored, "", "this pair is listed the other way round too", "Keep one of the two.")
    too_strong = (grid.couplings.xm_pu**2 >= branches.x0_pu[a] * branches.x0_pu[b]) & (branches.x0_pu[a] > 0)
    rule = "a mutual reactance must be less than the geometric mean of the two lines' x0"
    yield from _each("couplings", too_strong & (a != b), "xm_pu", rule, "Check the units of all three.")


def _contingencies(grid: Grid) -> Iterator[Flaw]:
    if not len(grid.contingencies):
        return
    known = {
        "breaker": {*grid.breakers.index, *grid.branches.index, *grid.branches.transformer.tolist()},
        "bus": set(grid.buses.index),
        "load": set(grid.loads.index),
    }
    listed = zip(grid.contingencies.element.tolist(), grid.contingencies.kind.tolist(), strict=True)
    unknown = [(row, name, kind) for row, (name, kind) in enumerate(listed) if name not in known.get(kind, (name,))]
    for count, (row, name, kind) in enumerate(unknown):
        remedies = [f"For the {other} of that id, set kind to {other}." for other in known if name in known[other]]
        remedy = "".join(remedies[:1]) or (did_you_mean(name, known[kind]) if count < MAX_SUGGESTIONS else "")
        what = "breaker, branch or generator" if kind == "breaker" else kind
        yield Flaw("contingencies", row, "element", f"the grid has no {what} {name!r}", remedy)
