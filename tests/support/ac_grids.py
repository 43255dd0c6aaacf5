"""Grids and comparisons that the AC tests and studies share."""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads, Shunts, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.flow import solved_flow
from zonewatch.security.options import SecurityOptions

FIVE_BUS_VOLTAGES = np.array(
    [1, 0.986301 - 0.083834j, 0.984789 - 0.095108j, 0.993653 - 0.045583j, 0.998498 - 0.054795j]
)


def five_buses():
    """Zaidan's example, after Grainger and Stevenson. The injections are those that give its published voltages."""
    ends, x = (
        np.array([(0, 1), (0, 3), (2, 1), (4, 1), (4, 2), (4, 3)]),
        np.array([0.1, 0.05, 0.0625, 0.04, 0.05, 0.08]),
    )
    v, current = FIVE_BUS_VOLTAGES, np.zeros(5, dtype=complex)
    through = (v[ends[:, 0]] - v[ends[:, 1]]) / (1j * x)
    np.add.at(current, ends, np.column_stack([through, -through]))
    current[1] += v[1] / 5j
    mva = 100 * v * current.conj()
    return Grid(
        name="five",
        buses=Buses.of(id=list("12345"), base_kv=230, is_reference=[True, False, False, False, False]),
        branches=Branches.of(id=[f"{a}-{b}" for a, b in ends + 1], from_bus=ends[:, 0], to_bus=ends[:, 1], x_pu=x),
        generators=Generators.of(id=["G1", "G5"], bus=[0, 4], p_mw=mva.real[[0, 4]], v_set_pu=abs(v[[0, 4]])),
        loads=Loads.of(id=["L2", "L3", "L4"], bus=[1, 2, 3], p_mw=-mva.real[1:4], q_mvar=-mva.imag[1:4]),
        shunts=Shunts.of(id=["X2"], bus=[1], b_mvar=[-20]),
    )


def awkward_grid():
    r"""What trips solvers up, in one grid. `=` is a switch, `~` a tie, and the line from c to i is open at i.

    a ---shifter--- b = b2 ---- c ---- d ---- e (unit, DC terminal)        i (dead)
    |               |            \
    f ~ f2 ---------+---tap--- g -- h (unit)                               j (unit) --- k
    """
    names = ["a", "b", "b2", "c", "d", "e", "f", "f2", "g", "h", "i", "j", "k"]
    at = {name: row for row, name in enumerate(names)}
    lines = {
        "a-b": {"shift_deg": 4, "tap": 1.02, "kind": "transformer", "g_from_pu": 0.002, "b_from_pu": -0.01},
        "a-f": {},
        "f-f2": {"r_pu": 0, "x_pu": 0},
        "f2-b": {"b_to_pu": -0.03, "g_to_pu": 0.001},
        "b-b2": {},
        "b2-c": {},
        "c-d": {},
        "d-e": {},
        "b-g": {"tap": 0.97, "kind": "transformer"},
        "g-h": {},
        "c-h": {"x_pu": -0.01, "r_pu": 0},
        "c-i": {"closed_to": False},
        "j-k": {},
    }
    usual = {"r_pu": 0.01, "x_pu": 0.06, "b_pu": 0.04, "rating_mva": 70}
    return Grid(
        name="awkward",
        buses=Buses.of(id=names, base_kv=110, is_reference=[name == "a" for name in names], v_min_pu=0.99),
        branches=Branches.from_rows(
            [
                {"id": name, "from_bus": at[name.split("-")[0]], "to_bus": at[name.split("-")[1]]} | usual | special
                for name, special in lines.items()
            ]
        ),
        generators=Generators.of(
            id=["Ga", "Gh1", "Gh2", "Ge", "DCe", "Gj"],
            bus=[at[name] for name in "ahheej"],
            kind=["synchronous"] * 4 + ["dc_terminal", "synchronous"],
            p_mw=[80, 30, 20, 25, -10, 5],
            p_max_mw=[300, 100, 50, 60, 0, 40],
            q_mvar=[0, 0, 0, 0, -3, 0],
            q_min_mvar=[-99, -10, -5, -4, 0, -99],
            q_max_mvar=[99, 12, 6, 9, 0, 99],
            holds_voltage=[True, True, True, True, False, True],
            v_set_pu=[1.03, 1.02, 1.02, 1.01, 1, 1],
        ),
        loads=Loads.of(
            id=["Lb2", "Ld", "Lf2", "Lg", "Li", "Lk"],
            bus=[at[name] for name in ("b2", "d", "f2", "g", "i", "k")],
            p_mw=[60, 35, 30, 40, 7, 12],
            q_mvar=[20, 12, 10, 15, 1, 4],
        ),
        shunts=Shunts.of(id=["Sf"], bus=[at["f"]], g_mw=[1], b_mvar=[8]),
        switches=Switches.of(id=["coupler"], from_bus=[at["b"]], to_bus=[at["b2"]]),
    )


def with_tight_limits(grid, options):
    """Every branch is rated at 125% of its flow plus 20 MVA, and every voltage may move by 0.01 pu."""
    flow = solved_flow(Snapshot.normal(grid), options)
    rating = 1.25 * np.abs(flow.end_mva).reshape(2, -1).max(axis=0) + 20
    return replace(
        grid,
        branches=grid.branches.with_columns(rating_mva=rating, emergency_rating_mva=0),
        buses=grid.buses.with_columns(v_min_pu=flow.vm_pu - 0.01, v_max_pu=flow.vm_pu + 0.01),
    )


@dataclass
class Recall:
    outages: int
    picked: int
    new: int
    """Pairs of an outage and an element that is within its limits before it."""
    found: int
    material: int
    """Of the new ones, those beyond 2% of a rating or 0.005 pu."""
    missed: int
    unsolved: int
    unseen: int
    """Unsolved outages that the screening did not pick."""


def compare_with_full(snapshot, options, full=None):
    screened = assess(snapshot, SecurityOptions(), options)
    full = full or assess(snapshot, SecurityOptions(), options, full=True).screening
    new = full.violations.take(~full.violations.pre_existing)
    seen = screened.screening.after
    found = np.isin(new.key * len(full.outages) + new.contingency, seen.key * len(full.outages) + seen.contingency)
    material = np.where(new.quantity < 2, new.value > 1.02 * new.limit, np.abs(new.value - new.limit) > 0.005)
    counts = (
        screened.confirmed | screened.screening.unsolved,
        np.ones(len(new)),
        found,
        material,
        material & ~found,
        full.unsolved,
        full.unsolved & ~screened.screening.unsolved,
    )
    return Recall(len(full.outages), *(int(np.count_nonzero(count)) for count in counts))
