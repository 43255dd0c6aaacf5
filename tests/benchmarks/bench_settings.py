"""Settings for all relays after one switching, beside power-grid-model's three-phase faults at all buses.

Random lines open and close, up to eight at a time. The peer computes from scratch, and gives only the fault
currents. Ours are the settings of every relay, then the same with four groups stored in each,
their checks and the choice by those. Not in the times are the judging of that choice by stepped events, and
rebasing, which the daemon does in the background.
"""

from tests.benchmarks.harness import CASES, LARGEST_CASE, QUICK, cases, peak_mb, report, timed  # isort: skip

from dataclasses import replace

import numpy as np
import power_grid_model as pgm

from tests.support.places import matpower_grid
from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.advice import advise
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import to_table

SWITCHINGS = 20 if QUICK else 100
MAX_PEER_FAULTS = 200 if QUICK else 1400
MAX_OUT = 8
FAULTS_PER_BATCH = 100
VOLTS = 1e5


def with_four_groups(engine):
    """The normal settings; a shorter zone 2; a longer one; and the least, graded by time."""
    rows = np.flatnonzero(engine.normal.ok).repeat(4)
    zones, times = engine.normal.zones.take(rows), len(rows) // 4
    zones.x_ohm[:, 1] *= np.tile([1.0, 0.85, 1.15, 0.0], times)
    zones.t_s[3::4, 1] = 0.85
    numbers = np.tile([1, 2, 3, 4], times)
    return replace(engine.layout.grid, groups=to_table(engine.layout, rows, numbers, zones, engine.options))


def ours(name, grid, study):
    engine, cold = timed(DistanceEngine, grid, FaultOptions(), ProtectionOptions())
    report(f"{study}, cold", name, "zonewatch", cold, peak_mb(), f"{len(grid.relays)} relays")
    normal, unreported = Snapshot.normal(grid), np.zeros(len(grid.relays), dtype=np.intp)
    random, out, seconds, settings = np.random.default_rng(1), [], [], None

    def respond(snapshot):
        found = engine.compute(snapshot, settings)
        advise(found, unreported)
        return found

    for _ in range(SWITCHINGS):
        if len(out) == MAX_OUT or (out and random.random() < 0.4):
            out.pop(random.integers(len(out)))
        else:
            out.append(random.choice(grid.branches.id[grid.branches.is_line]))
        snapshot = normal.switched(out)
        settings, taken = timed(respond, snapshot)
        seconds.append(taken)
        if settings.wants_rebase:
            engine = engine.rebased(snapshot)
    return engine, report(study, name, "zonewatch", seconds, peak_mb())


def peer(grid):
    """The same positive-sequence network, all at one voltage. Returns its fault currents in pu and the seconds."""
    branches, buses = grid.branches, len(grid.buses)
    ohm, y = VOLTS**2 / (grid.base_mva * 1e6), impedances_of(grid, FaultOptions()).generator_y1
    units = np.flatnonzero(grid.generators.closed & (y != 0))
    ids = iter(
        np.split(np.arange(buses + len(branches) + len(units) + 1), np.cumsum([buses, len(branches), len(units)]))
    )

    def table(kind, **columns):
        numbers = next(ids)
        rows = pgm.initialize_array("input", kind, len(numbers))
        for column, values in {"id": numbers, **columns}.items():
            rows[column] = values
        return rows

    ends = {"from_node": branches.from_bus, "to_node": branches.to_bus}
    ends |= {"from_status": branches.closed_from, "to_status": branches.closed_to}
    data = {
        "node": table("node", u_rated=VOLTS),
        "line": table("line", **ends, r1=branches.r_pu * ohm, x1=branches.x_pu * ohm, c1=0, tan1=0),
        "source": table(
            "source",
            node=grid.generators.bus[units],
            status=1,
            u_ref=1,
            sk=abs(y[units]) * grid.base_mva * 1e6,
            rx_ratio=0,
        ),
        "fault": table("fault", status=1, fault_type=pgm.FaultType.three_phase, fault_object=0),
    }
    model = pgm.PowerGridModel(data)
    faulted = np.unique(np.linspace(0, buses - 1, min(buses, MAX_PEER_FAULTS)).astype(int))

    def batch(nodes):
        update = pgm.initialize_array("update", "fault", (len(nodes), 1))
        update["id"], update["fault_object"][:, 0] = data["fault"]["id"], nodes
        found = model.calculate_short_circuit(
            update_data={"fault": update}, output_component_types=["fault"], short_circuit_voltage_scaling="minimum"
        )
        return found["fault"]["i_f"][:, 0, 0] * np.sqrt(3) * ohm / VOLTS

    parts = np.array_split(faulted, -(-len(faulted) // FAULTS_PER_BATCH))
    currents, seconds = timed(lambda: np.concatenate([batch(nodes) for nodes in parts]))
    return faulted, currents, seconds * buses / len(faulted)


def main():
    for name in cases(*CASES, LARGEST_CASE):
        grid = matpower_grid(name)
        engine, settings_s = ours(name, grid, "settings")
        _, advice_s = ours(name, with_four_groups(engine), "settings+groups")
        if name == LARGEST_CASE:
            continue
        faulted, currents, seconds = peer(grid)
        worst = np.abs(currents * np.abs(engine.normal.network.z1.diagonal[faulted]) - 1).max()
        scaled = "" if len(faulted) == len(grid.buses) else f"scaled from {len(faulted)} buses; "
        ratios = f"{seconds / settings_s:.0f}x, with groups {seconds / advice_s:.0f}x"
        report(
            "faults at all buses",
            name,
            "power-grid-model",
            seconds,
            note=f"{scaled}{ratios}; currents differ {worst:.0e}",
        )


if __name__ == "__main__":
    main()
