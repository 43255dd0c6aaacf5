"""State estimation beside power-grid-model's, on the same scans: all P and Q of branch ends and buses, and all V.

Cold is a first estimate, and warm the next scan, with every load moved by up to 1% and fresh noise. The peer's times
leave out building its model. It has no observability analysis and no bad data test, which ours include.
"""

from tests.benchmarks.harness import CASES, LARGEST_CASE, QUICK, cases, peak_mb, report, timed  # isort: skip

import numpy as np
import power_grid_model as pgm
from power_grid_model.errors import PowerGridError

from tests.support.scans import drifted, normal_flow, scan_of
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.estimation.estimator import estimate
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.estimation.readings import Readings

OPTIONS = EstimationOptions()
SCANS = 3 if QUICK else 9
VOLTS = 1e5


class Peer:
    """The same network at one voltage, with a load on each bus that has an injection."""

    def __init__(self, grid, scan):
        self.grid, self._next = grid, 0
        branches, shunts, va = grid.branches, grid.shunts, grid.base_mva * 1e6
        ohm, readings = VOLTS**2 / va, Readings.of(scan, OPTIONS)
        self.rows = np.flatnonzero(readings.given[: readings.generators.start, 0])
        buses, size = self.rows[self.rows < len(grid.buses)], len(grid.buses)
        series = {"r1": branches.r_pu * ohm, "x1": branches.x_pu * ohm, "g1": 0, "b1": branches.b_pu / ohm}
        ends = {"from_node": branches.from_bus, "to_node": branches.to_bus, "from_status": 1, "to_status": 1}
        ratio = {"k": branches.tap, "theta": np.radians(branches.shift_deg)}
        shunt = {"g1": shunts.g_mw * 1e6 / VOLTS**2, "b1": shunts.b_mvar * 1e6 / VOLTS**2}
        self.data = {}
        self._add("node", size, u_rated=VOLTS)
        self._add("generic_branch", len(branches), **ends, **series, **ratio)
        self._add("shunt", len(shunts), node=shunts.bus, status=1, **shunt)
        self._add("sym_load", len(buses), node=buses, status=1, type=0)
        self._add("source", 1, node=np.flatnonzero(grid.buses.is_reference)[0], status=1, u_ref=1)
        kind = pgm.MeasuredTerminalType
        at_to = self.rows >= size + len(branches)
        terminal = np.where(self.rows < size, kind.node, np.where(at_to, kind.branch_to, kind.branch_from))
        where = {"measured_object": self.rows - at_to * len(branches), "measured_terminal_type": terminal}
        values = self._values(scan)
        self._add("sym_power_sensor", len(self.rows), **where, **values["sym_power_sensor"])
        self._add("sym_voltage_sensor", size, measured_object=np.arange(size), **values["sym_voltage_sensor"])

    def _add(self, kind, count, **columns):
        self.data[kind] = filled("input", kind, {"id": self._next + np.arange(count), **columns})
        self._next += count

    def _values(self, scan):
        readings, size = Readings.of(scan, OPTIONS), len(self.grid.buses)
        power, error = (each[self.rows].T * self.grid.base_mva * 1e6 for each in (readings.value, readings.deviation))
        voltage, voltage_error = (each[:size, 2] * VOLTS for each in (readings.value, readings.deviation))
        return {
            "sym_power_sensor": {
                "p_measured": power[0],
                "q_measured": power[1],
                "p_sigma": error[0],
                "q_sigma": error[1],
            },
            "sym_voltage_sensor": {"u_measured": voltage, "u_sigma": voltage_error},
        }

    def update(self, scan):
        return {
            kind: filled("update", kind, {"id": self.data[kind]["id"], **columns})
            for kind, columns in self._values(scan).items()
        }


def filled(use, kind, columns):
    rows = pgm.initialize_array(use, kind, len(columns["id"]))
    for column, values in columns.items():
        rows[column] = values
    return rows


def peer_estimate(model, method, update=None):
    if update:
        model.update(update_data=update)
    found = model.calculate_state_estimation(
        calculation_method=method, error_tolerance=1e-5, max_iterations=100, output_component_types=["node"]
    )
    return found["node"]["u_pu"]


def ours(case, snapshot, scans, truth, label):
    cold = [timed(estimate, snapshot, scan, OPTIONS)[1] for scan in scans[:5]]
    result, warm = estimate(snapshot, scans[0], OPTIONS), []
    for scan in scans[1:]:
        result, seconds = timed(estimate, snapshot, scan, OPTIONS, result)
        warm.append(seconds)
    note = f"{result.used} measurements, worst error {np.abs(np.abs(result.voltage) - truth).max():.1e} pu"
    report("estimate, cold", case, label, cold, peak_mb())
    report("estimate, warm", case, label, warm, note=note)
    return result


def theirs(case, grid, scans, truth):
    peer = Peer(grid, scans[0])
    for method in ("iterative_linear", "newton_raphson"):
        label = f"PGM {method}"
        try:
            cold = [timed(peer_estimate, pgm.PowerGridModel(peer.data), method)[1] for _ in scans[:5]]
            model = pgm.PowerGridModel(peer.data)
            peer_estimate(model, method)
            warm = [timed(peer_estimate, model, method, peer.update(scan)) for scan in scans[1:]]
        except PowerGridError as error:
            print(f"{label} on {case}: {str(error).strip().splitlines()[0]}")
            continue
        report("estimate, cold", case, label, cold)
        note = f"worst error {np.abs(warm[-1][0] - truth).max():.1e} pu"
        report("estimate, warm", case, label, [seconds for _, seconds in warm], note=note)


def main():
    for case in cases(*CASES, LARGEST_CASE):
        base = normal_flow(case)
        snapshot, grid = base.snapshot, base.snapshot.grid
        flows = [solve_flow(drifted(snapshot, seed, 0.01, set_points_pu=0), start=base) for seed in range(SCANS)]
        full, truth = [scan_of(flow, seed) for seed, flow in enumerate(flows)], flows[-1].vm_pu
        shared = [type(scan)(grid, scan.values.copy()) for scan in full]
        for scan in shared:
            scan.from_ends[:, 2] = scan.to_ends[:, 2] = scan.generators[:] = np.nan
        ours(case, snapshot, shared, truth, "zonewatch")
        if case != LARGEST_CASE:
            theirs(case, grid, shared, truth)
        result = ours(case, snapshot, full, truth, "zonewatch, with currents")
        wrong = scan_of(flows[-1], gross=[f"{grid.breakers.id[20]}/p_mw"])
        report("estimate, gross error", case, "zonewatch", timed(estimate, snapshot, wrong, OPTIONS, result)[1])


if __name__ == "__main__":
    main()
