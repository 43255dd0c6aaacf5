"""Checks that the readers of other programs' models share."""

import random
import re

import numpy as np

from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions


def stored_mismatch_mva(grid):
    """What is left at each electrical bus when the stored voltages meet a plainly assembled admittance matrix.

    The reference's power, and the reactive power of whatever holds a voltage, are free and left out.
    """
    snapshot = Snapshot.normal(grid)
    topology, b = snapshot.topology, grid.branches
    y = np.zeros((len(grid.buses),) * 2, dtype=complex)
    for row in np.flatnonzero(topology.branch_closed & ~b.is_tie):
        f, t = topology.from_bus[row], topology.to_bus[row]
        series, ratio = 1 / b.z_pu[row], b.tap[row] * np.exp(1j * np.radians(b.shift_deg[row]))
        y[f, f] += (series + 0.5j * b.b_pu[row]) / abs(ratio) ** 2 + b.g_from_pu[row] + 1j * b.b_from_pu[row]
        y[t, t] += series + 0.5j * b.b_pu[row] + b.g_to_pu[row] + 1j * b.b_to_pu[row]
        y[f, t] -= series / ratio.conjugate()
        y[t, f] -= series / ratio
    shunts, at = grid.shunts, topology.bus_of[grid.shunts.bus]
    np.add.at(y, (at, at), (shunts.g_mw + 1j * shunts.b_mvar) * shunts.in_service / grid.base_mva)
    v = grid.buses.vm_pu * np.exp(1j * np.radians(grid.buses.va_deg))
    left = v * (y @ v).conjugate() * grid.base_mva - snapshot.p_mw.net(topology) - 1j * snapshot.q_mvar.net(topology)
    held = topology.generator_bus[grid.generators.holds_voltage & topology.generator_on]
    left[held] = left[held].real
    left[topology.reference_bus] = 0
    return np.maximum(abs(left.real), abs(left.imag)) * topology.bus_on


def flow_of(grid):
    flow = solve_flow(Snapshot.normal(grid), AcOptions(q_limits=False))
    assert flow.converged, flow.failure
    return flow


def row_of(grid, table, name):
    table = getattr(grid, table)
    return {column: values[table.index[name]] for column, values in table.arrays().items()}


def noted(grid, kind, *words):
    return any(note.kind == kind and all(word in note.text for word in words) for note in grid.notes)


def assert_same_tables(one, other, *tables):
    for table in tables:
        for column, values in getattr(one, table).arrays().items():
            theirs = getattr(getattr(other, table), column)
            if values.dtype == float:
                np.testing.assert_allclose(values, theirs, rtol=1e-9, atol=1e-12, err_msg=f"{table}.{column}")
            else:
                assert values.tolist() == theirs.tolist(), f"{table}.{column}"


_ODD_VALUES = ["", "0", "-1", "1", "2", "3", "1e-300", "1e29", "1e999", "nan", "x", "'", '"', "null", "[]", "9" * 30]


def mutated(text, rng):
    """One slip: a value replaced, a stretch lost or doubled, or the end cut off."""
    start = rng.randrange(len(text))
    end = start + rng.choice([1, 10, 200])
    match rng.randrange(8):
        case 0:
            return text[:start] + text[end:]
        case 1:
            return text[:end] + text[start:]
        case 2:
            return text[:start]
    value = re.compile(r"(?<![\w.-])(?:-?\d[\d.]*|true|false|null)(?![\w-])").search(text, start)
    return text if value is None else text[: value.start()] + rng.choice(_ODD_VALUES) + text[value.end() :]


def read_mutants(path, text, count, model=None):
    """Each mutant must load or be refused by file; anything else escapes. Returns how many were refused."""
    rng, refusals = random.Random(count), []
    for _ in range(count):
        path.write_text(mutated(text, rng), encoding="utf-8")
        try:
            read_grid(model or path)
        except InputError as error:
            refusals.append(error.problems)
    assert all(problem.file for problems in refusals for problem in problems)
    return len(refusals)
