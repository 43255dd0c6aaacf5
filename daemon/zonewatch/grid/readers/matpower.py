"""MATPOWER cases of format version 2, with the columns of appendix B of the MATPOWER User's Manual."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.network import Branches, Buses, CostPoints, Generators, Loads, Shunts
from zonewatch.grid.readers.matlab import COLUMNS, MATRICES, MatlabCase, read_case
from zonewatch.inputs.errors import InputError, Problem, raise_if_any

FREQUENCY_ASSUMED = Note("assumed", "the model states no frequency: 50 Hz (frequency_hz in the grid table sets it)")

_LIMITS = ("PMAX", "PMIN", "QMAX", "QMIN", "RATE_", "VMAX")
_BUS_COLUMNS = ("GEN_BUS", "F_BUS", "T_BUS")
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2

Columns = dict[str, Any]


def read_matpower(path: Path, encoding: str | None = None) -> Grid:
    """The case as a grid, without relays."""
    case = read_case(path, encoding)
    base_mva = _base_mva(case)
    bus, gen, branch, dcline = _tables(case)
    notes = [FREQUENCY_ASSUMED, *_file_notes(case)]
    bus["id"] = np.array([str(int(number)) for number in bus["BUS_I"].tolist()], dtype=object)
    bus["on"] = bus["BUS_TYPE"] != _ISOLATED
    costs, cost_points = _costs(case, len(gen["PG"]), notes)
    machines = _machines(gen, bus, base_mva, name=_names(case, "gen_name", len(gen["PG"]), notes), **costs)
    parts = [machines.arrays(), *(end.arrays() for end in _dc_terminals(dcline, bus, notes))]
    loaded = np.flatnonzero((bus["PD"] != 0) | (bus["QD"] != 0))
    shunted = np.flatnonzero((bus["GS"] != 0) | (bus["BS"] != 0))
    return Grid(
        name=path.stem,
        base_mva=base_mva,
        buses=Buses.of(
            id=bus["id"],
            name=_names(case, "bus_name", len(bus["id"]), notes),
            base_kv=bus["BASE_KV"],
            is_reference=bus["BUS_TYPE"] == _REFERENCE,
            v_min_pu=bus["VMIN"],
            v_max_pu=bus["VMAX"],
            vm_pu=bus["VM"],
            va_deg=bus["VA"],
        ),
        branches=_branches(branch, bus),
        generators=Generators.of(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}),
        cost_points=cost_points,
        loads=Loads.of(**_at_buses("L", bus, loaded), p_mw=bus["PD"][loaded], q_mvar=bus["QD"][loaded]),
        shunts=Shunts.of(**_at_buses("S", bus, shunted), g_mw=bus["GS"][shunted], b_mvar=bus["BS"][shunted]),
        notes=tuple(notes),
    )


def _base_mva(case: MatlabCase) -> float:
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if f"mpc.{name}" not in case.numbers]:
        raise InputError(Problem(f"this is not a whole MATPOWER case: it lacks {', '.join(missing)}", case.file))
    if case.literals.get("version", "2").strip("'\" ") != "2":
        raise InputError(Problem("only version 2 of MATPOWER's case format is read", case.file, "mpc.version"))
    base = case.numbers["mpc.baseMVA"]
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(Problem("it must be one number above 0", case.file, "mpc.baseMVA"))
    return float(base.item())


def _at(case: MatlabCase, table: str, rows: Bools, rule: str, values: Floats) -> list[Problem]:
    return [
        Problem(rule.format(f"{values[row]:.15g}"), case.file, f"line {case.lines[table][row]}")
        for row in np.flatnonzero(rows)
    ]


def _tables(case: MatlabCase) -> list[Columns]:
    """Each table's columns by name, checked, with bus numbers turned into rows of the bus table."""
    tables: dict[str, Columns] = {}
    problems = []
    for table, heading in COLUMNS.items():
        names = heading.split()
        values = case.numbers.get(f"mpc.{table}", np.empty((0, 0)))
        if len(values) and values.shape[1] < len(names):
            rule = f"mpc.{table} has {values.shape[1]} columns, and needs {len(names)}: {heading}"
            raise InputError(Problem(rule, case.file, f"line {case.lines[table][0]}"))
        tables[table] = {name: values[:, at] if len(values) else np.empty(0) for at, name in enumerate(names)}
        for name, column in tables[table].items():
            bad = np.isnan(column) if name.startswith(_LIMITS) else ~np.isfinite(column)
            problems += _at(case, table, bad, f"{name} of mpc.{table} is {{}}, and must be a number", column)
    numbers, kinds = tables["bus"]["BUS_I"], tables["bus"]["BUS_TYPE"]
    row_of = {number: row for row, number in enumerate(numbers.tolist())}
    repeated = np.array([row_of.get(number, row) != row for row, number in enumerate(numbers.tolist())], dtype=bool)
    problems += _at(case, "bus", repeated, "bus {} is listed again further down", numbers)
    problems += _at(case, "bus", (numbers < 0) | (numbers != np.floor(numbers)), "{} is not a bus number", numbers)
    known_kind = np.isin(kinds, (_PQ, _PV, _REFERENCE, _ISOLATED))
    problems += _at(case, "bus", ~known_kind, "BUS_TYPE is {}, and must be 1, 2, 3 or 4", kinds)
    for table, columns in tables.items():
        for name in (name for name in _BUS_COLUMNS if name in columns):
            rows = np.array([row_of.get(number, -1) for number in columns[name].tolist()], dtype=np.intp)
            problems += _at(case, table, rows < 0, f"mpc.{table} names bus {{}}, which mpc.bus lacks", columns[name])
            columns[name] = rows
    raise_if_any(problems)
    return list(tables.values())


def _file_notes(case: MatlabCase) -> Iterable[Note]:
    fields = {*case.literals, *(name[4:] for name in case.numbers if name.startswith("mpc."))}
    if unused := sorted(fields - {*MATRICES, "version", "baseMVA", "bus_name", "gen_name"}):
        yield Note("ignored", f"these fields of the case: {', '.join(f'mpc.{name}' for name in unused)}")
    if case.converted_at:
        lines = ", ".join(map(str, case.converted_at))
        yield Note("warning", f"the case changes its own tables in code (line {lines}); the changed values are used")


def _names(case: MatlabCase, field: str, count: int, notes: list[Note]) -> list[str] | str:
    names = case.first_texts(field)
    if field in case.literals and len(names) != count:
        notes.append(Note("ignored", f"mpc.{field}, which has {len(names)} names for {count} rows"))
    return names if len(names) == count else ""


def _numbered(stems: Texts) -> Texts:
    """Each stem with its count so far: 1-2-1, 1-2-2."""
    seen: Counter[str] = Counter()
    ids = []
    for stem in stems.tolist():
        seen[stem] += 1
        ids.append(f"{stem}-{seen[stem]}")
    return np.array(ids, dtype=object)


def _at_buses(prefix: str, bus: Columns, rows: Ints) -> Columns:
    return {"id": prefix + bus["id"][rows], "bus": rows, "in_service": bus["on"][rows]}


def _branches(branch: Columns, bus: Columns) -> Branches:
    start, end = branch["F_BUS"], branch["T_BUS"]
    closed = (branch["BR_STATUS"] > 0) & bus["on"][start] & bus["on"][end]
    is_line = (branch["TAP"] == 0) & (branch["SHIFT"] == 0) & (bus["BASE_KV"][start] == bus["BASE_KV"][end])
    ratings = np.nan_to_num([branch["RATE_A"], branch["RATE_B"], branch["RATE_C"]], posinf=0.0)
    return Branches.of(
        id=_numbered(bus["id"][start] + "-" + bus["id"][end]),
        from_bus=start,
        to_bus=end,
        kind=np.where(is_line, "line", "transformer").tolist(),
        r_pu=branch["BR_R"],
        x_pu=branch["BR_X"],
        b_pu=branch["BR_B"],
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        rating_mva=ratings[0],
        emergency_rating_mva=np.where(ratings.max(axis=0) > ratings[0], ratings.max(axis=0), 0.0),
        closed_from=closed,
        closed_to=closed,
    )


def _machines(gen: Columns, bus: Columns, base_mva: float, **more: Any) -> Generators:
    at = gen["GEN_BUS"]
    rated_mva = np.maximum(gen["MBASE"], np.nan_to_num(gen["PMAX"], posinf=0.0))
    return Generators.of(
        id=_numbered("G" + bus["id"][at]),
        bus=at,
        closed=(gen["GEN_STATUS"] > 0) & bus["on"][at],
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        holds_voltage=bus["BUS_TYPE"][at] != _PQ,
        v_set_pu=gen["VG"],
        p_min_mw=gen["PMIN"],
        p_max_mw=gen["PMAX"],
        q_min_mvar=gen["QMIN"],
        q_max_mvar=gen["QMAX"],
        rated_mva=np.where(rated_mva > 0, rated_mva, base_mva),
        **more,
    )


def _dc_terminals(link: Columns, bus: Columns, notes: list[Note]) -> Iterable[Generators]:
    """Both ends of each DC line, at the powers that the file states."""
    ids = _numbered("DC" + bus["id"][link["F_BUS"]] + "-" + bus["id"][link["T_BUS"]])
    closed = (link["BR_STATUS"] > 0) & bus["on"][link["F_BUS"]] & bus["on"][link["T_BUS"]]
    by_losses = link["PF"] - link["LOSS0"] - link["LOSS1"] * link["PF"]
    for row in np.flatnonzero(closed & (np.abs(by_losses - link["PT"]) > 0.01)):
        text = f"{ids[row]} delivers {link['PT'][row]:g} MW as stated, though its losses give {by_losses[row]:g} MW"
        notes.append(Note("warning", text))
    for end, p_mw in (("F", -link["PF"]), ("T", link["PT"])):
        yield Generators.of(
            id=ids + "@" + bus["id"][link[f"{end}_BUS"]],
            bus=link[f"{end}_BUS"],
            kind="dc_terminal",
            closed=closed,
            p_mw=p_mw,
            p_min_mw=p_mw,
            p_max_mw=p_mw,
            q_mvar=link[f"Q{end}"],
            v_set_pu=link[f"V{end}"],
            q_min_mvar=link[f"QMIN{end}"],
            q_max_mvar=link[f"QMAX{end}"],
            dispatchable=False,
        )


def _costs(case: MatlabCase, count: int, notes: list[Note]) -> tuple[Columns, CostPoints]:
    """Rows of MODEL, STARTUP, SHUTDOWN, NCOST, then coefficients from the highest power down, or (MW, cost) pairs."""
    rows = case.numbers.get("mpc.gencost", np.empty((0, 0))).tolist()
    if rows and len(rows) not in (count, 2 * count):
        notes.append(Note("ignored", f"mpc.gencost, which has {len(rows)} rows for {count} generators"))
        rows = []
    elif len(rows) > count:
        notes.append(Note("ignored", "the costs of reactive power in mpc.gencost"))
    polynomials = np.tile([0.0, np.nan, 0.0], (count, 1))
    points: dict[tuple[int, float], float] = {}
    unread = []
    for generator, row in enumerate(rows[:count]):
        model, terms = (row[0], row[3]) if len(row) > 3 else (0, 0)
        size = terms * (2 if model == _PIECEWISE else 1)
        values = row[4 : 4 + int(size)] if 0 <= size <= len(row) - 4 else [np.nan]
        if not np.isfinite(values).all() or terms % 1:
            unread.append(generator)
        elif model == _PIECEWISE:
            points |= {(generator, p_mw): cost for p_mw, cost in zip(values[::2], values[1::2], strict=True)}
        elif model == _POLYNOMIAL and not any(values[:-3]):
            polynomials[generator] = [0.0, 0.0, 0.0, *values][-3:]
        else:
            unread.append(generator)
    if unread:
        first = case.lines["gencost"][unread[0]]
        text = f"{len(unread)} rows of mpc.gencost that are neither quadratic nor piecewise linear, from line {first}"
        notes.append(Note("ignored", text))
    costs = dict(zip(("cost_per_mw2h", "cost_per_mwh", "cost_per_h"), polynomials.T, strict=True))
    generators, powers = zip(*points, strict=True) if points else ((), ())
    return costs, CostPoints.of(generator=generators, p_mw=powers, cost_per_h=list(points.values()))
