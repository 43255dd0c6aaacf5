"""Rejected measurements and reversed breakers, in an operator's words."""

from typing import Literal

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.measurements import BUS_QUANTITIES, END_QUANTITIES
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import some
from zonewatch.security.estimation.breakers import Reversal
from zonewatch.security.estimation.fit import Fit
from zonewatch.security.estimation.result import BadMeasurement, SuspectBreaker

_FORMS = {"p_mw": "{:.1f} MW", "q_mvar": "{:.1f} Mvar", "v_kv": "{:.2f} kV", "i_ka": "{:.3f} kA"}


def point_name(grid: Grid, point: int) -> str:
    """As `Points.names`, without listing them all."""
    row, column = divmod(point, 3)
    if row < len(grid.buses):
        return f"{grid.buses.id[row]}/{BUS_QUANTITIES[column]}"
    return f"{grid.breakers.id[row - len(grid.buses)]}/{END_QUANTITIES[column]}"


def bad_measurements(fit: Fit, estimated: Snapshot) -> tuple[BadMeasurement, ...]:
    impossible = [_impossible(fit, estimated, point) for point in np.flatnonzero(fit.impossible).tolist()]
    return (*impossible, *(_rejected(fit, each.row, each.rivals) for each in fit.rejections))


def suspect_breaker(fit: Fit, reversal: Reversal) -> SuspectBreaker:
    readings, name = fit.scan.readings, reversal.element
    where = " and ".join(fit.snapshot.grid.breakers.id[list(reversal.breakers)])
    reported: Literal["open", "closed"] = "closed" if reversal.reported_closed else "open"
    other = "open" if reversal.reported_closed else "closed"
    check = f"check the position of {where}"
    if not reversal.meters:
        evidence, check = f"the measurements around it fit better with it {other}", f"{check} and its neighbours"
    elif reversal.reported_closed:
        evidence = "it carries nothing" + (" where the voltages would drive a flow" if reversal.certain else "")
    else:
        points = [3 * row + column for column in range(3) for row in reversal.meters if readings.nonzero[row, column]]
        evidence = f"it carries {_shown(point_name(readings.grid, points[0]), abs(_measured(fit)[points[0]]))}"
    if reversal.meters and not reversal.certain:
        check += ", and its meters"
    text = f"{name} is reported {reported}, but {evidence}: {check}."
    return SuspectBreaker(name, reversal.breakers, reported, reversal.certain, text)


def _measured(fit: Fit) -> Floats:
    return (fit.scan.readings.value * fit.scan.readings.unit).ravel()


def _shown(name: str, value: float) -> str:
    return _FORMS[name.rpartition("/")[2]].format(value)


def _impossible(fit: Fit, estimated: Snapshot, point: int) -> BadMeasurement:
    readings, (row, column) = fit.scan.readings, divmod(point, 3)
    name, measured = point_name(readings.grid, point), float(readings.value[row, column] * readings.unit[row, column])
    if not readings.energised(fit.snapshot.topology)[row]:
        expected, reason = 0.0, "on equipment that is switched off or dead: check the meter and the breakers"
    elif row < readings.ends.start:
        expected = float(abs(fit.voltage[row]) * readings.unit[row, column])
        reason = "on a bus that the breakers make live: check the meter and the breakers"
    else:
        expected = float(estimated.p_mw.generators[row - readings.generators.start])
        reason = "from a unit that cannot give so much: check the meter and its scaling"
    return BadMeasurement(point, name, measured, expected, (), f"{name} reads {_shown(name, measured)} {reason}.")


def _rejected(fit: Fit, row: int, rivals: tuple[int, ...]) -> BadMeasurement:
    """Of a sum of meters the first is named, with the others as alternatives."""
    readings, problem = fit.scan.readings, fit.problem
    point, *others = (point for each in (row, *rivals) for point in fit.rows.points(each))
    name, unit = point_name(readings.grid, point), float(readings.unit.flat[point])
    is_meter = bool(fit.rows.used.flat[point])
    measured = float(readings.value.flat[point]) * unit if is_meter else 0.0
    expected = measured + float(fit.solution.state.values[problem.slots[row]] - problem.value[row]) * unit
    alternatives = tuple(point_name(readings.grid, other) for other in others)
    if is_meter:
        text = f"{name} reads {_shown(name, measured)} where the other measurements give {_shown(name, expected)}"
        remedy = "check the meter"
    else:
        where = readings.grid.bus_label(point // 3)
        text = f"The measurements show {_shown(name, expected)} entering at {where}, where the model has nothing"
        remedy = "check the model and the breakers there"
    if alternatives:
        remedy = f"the error could as well be in {some(alternatives)}, so check them all"
    return BadMeasurement(point, name, measured, expected, alternatives, f"{text}: {remedy}.")
