"""The least-squares problem of one scan: the meters' rows, and after them the model's values that stand in."""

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
from zonewatch.security.estimation.rows import Rows

_ZERO_INJECTION_SHARE = 0.2
"""The error given to a zero injection, as a share of the best meter's."""
_FINEST_VOLTAGE_PU = 1e-7
"""No row may claim to fix a voltage difference more finely: the gain matrix would lose the weak rows to rounding."""
_SMALL_CURRENT = 20
"""Below this many errors a current's size is far from linear in the state, and is given a quarter of that as error."""


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows
    slots: Ints
    value: Floats
    deviation: Floats

    @classmethod
    def of(cls, rows: Rows, readings: Readings, options: EstimationOptions) -> Problem:
        least = options.least_error_pu
        value = rows.members @ readings.value.ravel()
        deviation = np.sqrt(rows.members @ readings.deviation.ravel() ** 2)
        deviation[(rows.kind == CURRENT) & (value < _SMALL_CURRENT * least)] = _SMALL_CURRENT / 4 * least
        finest = np.maximum(_FINEST_VOLTAGE_PU * rows.network.stiffness[rows.terminal], _ZERO_INJECTION_SHARE * least)
        return cls(rows, rows.slots, value, np.where(rows.kind == VOLTAGE, deviation, np.maximum(deviation, finest)))

    def with_stand_ins(self, metered: Snapshot, at_limit: Ints, options: EstimationOptions, ac: AcOptions) -> Problem:
        """Add what a power flow would be given, wherever the meters do not determine it."""
        network, seen = self.rows.network, self.rows.observability
        schedule, at_limit = Schedule.of(metered, ac).take(network.buses), at_limit[network.buses]
        power, holding = schedule.target(at_limit), schedule.regulated & (at_limit == 0)
        p_wanted = seen.p_unknown.copy()
        p_wanted[network.references] = False

        def error(injections: Injections, kind: int) -> Floats:
            guessed = _guessed(self.rows, injections, kind) / metered.grid.base_mva
            return np.hypot(options.model_error_pct / 100 * guessed, options.least_model_error_pu)

        wanted = np.stack([p_wanted, seen.q_unknown & ~holding, seen.v_unknown & holding])
        value = np.stack([power.real, power.imag, schedule.v_set])
        set_point_error = np.full(network.size, options.set_point_error_pct / 100)
        deviation = np.stack([error(metered.p_mw, ACTIVE), error(metered.q_mvar, REACTIVE), set_point_error])
        kind, bus = np.nonzero(wanted)
        return Problem(
            self.rows,
            np.concatenate([self.slots, network.slot(np.array([ACTIVE, REACTIVE, VOLTAGE])[kind], bus)]),
            np.concatenate([self.value, value[wanted]]),
            np.concatenate([self.deviation, deviation[wanted]]),
        )

    @property
    def has_stand_ins(self) -> bool:
        return len(self.slots) > len(self.rows)

    def scale(self, rejected: Bools) -> Floats:
        """The square roots of the weights."""
        return np.asarray(~rejected / self.deviation)


def _guessed(rows: Rows, injections: Injections, kind: int) -> Floats:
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
