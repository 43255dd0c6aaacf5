"""The least-squares problem of one scan: the meters' rows, and after them pseudo-measurements from the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.schedule import Schedule
from zonewatch.security.estimation.network import ACTIVE, CURRENT, REACTIVE, VOLTAGE
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.estimation.readings import Readings
from zonewatch.security.estimation.rows import MeasurementRows

_ZERO_INJECTION_SHARE = 0.2
"""The error given to a zero injection, as a share of the best meter's."""
_FINEST_VOLTAGE_PU = 1e-7
"""No row may claim to fix a voltage difference more finely: the gain matrix would lose the weak rows to rounding."""
_BLUR = 0.1
"""A share of the model's errors. See `_widened` and `_reactive_left_to_model`."""
_REACTIVE_REACH = 2
_SMALL_CURRENT = 12
"""In errors of the meter."""


@dataclass(frozen=True, eq=False)
class WlsProblem:
    rows: MeasurementRows
    slots: Ints
    value: Floats
    deviation: Floats

    @classmethod
    def of(cls, rows: MeasurementRows, readings: Readings, options: EstimationOptions) -> WlsProblem:
        least = options.min_error_pu
        value = rows.members @ readings.value.ravel()
        deviation = np.sqrt(rows.members @ readings.deviation.ravel() ** 2 + _widened(rows, value, options) ** 2)
        finest = np.maximum(_FINEST_VOLTAGE_PU * rows.network.stiffness[rows.terminal], _ZERO_INJECTION_SHARE * least)
        return cls(rows, rows.slots, value, np.where(rows.kind == VOLTAGE, deviation, np.maximum(deviation, finest)))

    def with_pseudo_measurements(
        self, metered: Snapshot, at_limit: Ints, options: EstimationOptions, ac: AcOptions
    ) -> WlsProblem:
        """Add a power flow's inputs as pseudo-measurements, wherever the meters do not determine them."""
        network, seen = self.rows.network, self.rows.observability
        schedule, at_limit = Schedule.of(metered, ac).take(network.buses), at_limit[network.buses]
        power, holding = schedule.target(at_limit), schedule.regulated & (at_limit == 0)
        p_wanted = seen.p_unknown.copy()
        p_wanted[network.references] = False

        def error(injections: Injections, kind: int) -> Floats:
            guessed = _guessed(self.rows, injections, kind) / metered.grid.base_mva
            return np.hypot(options.model_error_pct / 100 * guessed, options.min_model_error_pu)

        wanted = np.stack([p_wanted, seen.q_unknown & ~holding, seen.v_unknown & holding])
        value = np.stack([power.real, power.imag, schedule.v_set])
        set_point_error = np.full(network.size, options.set_point_error_pct / 100)
        deviation = np.stack([error(metered.p_mw, ACTIVE), error(metered.q_mvar, REACTIVE), set_point_error])
        deviation[1:, _reactive_left_to_model(self.rows)] *= _BLUR
        kind, bus = np.nonzero(wanted)
        return WlsProblem(
            self.rows,
            np.concatenate([self.slots, network.slot(np.array([ACTIVE, REACTIVE, VOLTAGE])[kind], bus)]),
            np.concatenate([self.value, value[wanted]]),
            np.concatenate([self.deviation, deviation[wanted]]),
        )

    def scale(self, rejected: Bools) -> Floats:
        """The square roots of the weights."""
        return np.asarray(~rejected / self.deviation)


def _widened(rows: MeasurementRows, value: Floats, options: EstimationOptions) -> Floats:
    """A further error for meters that depend on an uncertain flow through its square.

    These are currents without a P and a Q meter beside them, and active flows, through the losses, where the reactive
    flow is unknown. Taken at their own accuracy, their noise would be explained by flows that are not there. Near
    zero a current's size has a kink, which calls for more again.
    """
    current, blur = rows.kind == CURRENT, _BLUR * options.min_model_error_pu
    error = np.zeros(len(rows))
    if current.any():
        alone = rows.without_powers[current]
        small = _SMALL_CURRENT * np.where(alone, blur, options.min_error_pu)
        error[current] = blur * alone + np.maximum(small - value[current], 0) / 2
    if rows.observability.q_unknown.any():
        on_branch = (rows.kind == ACTIVE) & (rows.terminal >= rows.network.size)
        error[on_branch & rows.observability.q_flow_unknown[rows.terminal]] = blur
    return np.asarray(error)


def _reactive_left_to_model(rows: MeasurementRows) -> Bools:
    """The buses with active power known, and no other kind of meter near.

    No meter needs room there to overrule the model's reactive values, and with room, noise in the balance of active
    power would move the voltages.
    """
    network = rows.network
    near = np.zeros(network.size)
    near[network.at[rows.terminal[(rows.kind != ACTIVE) & (np.diff(rows.members.indptr) > 0)]]] = 1
    neighbours = abs(network.a[: network.size])
    for _ in range(_REACTIVE_REACH):
        near = neighbours @ near
    return np.asarray((near == 0) & ~rows.observability.p_unknown)


def _guessed(rows: MeasurementRows, injections: Injections, kind: int) -> Floats:
    """Per bus of the network, the size of what no meter covers."""
    topology = rows.network.topology
    grid, unmetered = topology.grid, ~rows.used[:, kind]
    at_bus, at_unit = unmetered[: len(grid.buses)], unmetered[len(unmetered) - len(grid.generators) :]
    sizes = Injections(
        np.abs(injections.generators) * (at_unit & at_bus[grid.generators.bus]),
        -np.abs(injections.loads) * at_bus[grid.loads.bus],
        np.abs(injections.other) * at_bus,
    )
    return sizes.net(topology)[rows.network.buses]
