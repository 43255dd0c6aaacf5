"""Transformers of a RAW file.

PSS/E puts an ideal ratio t at each winding and the impedance Z between them. A branch has one ratio, at its from end,
so two windings become tap = t1/t2 and z = Z t2^2. Three become a star, each leg with its own t.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.readers.importing import impedance, star_of, windings_of
from zonewatch.grid.readers.psse.case import PsseCase
from zonewatch.grid.readers.psse.lines import RawLine

Corrections = dict[int, tuple[list[float], list[complex]]]
"""By table number: the ratios or angles, and the factor on the impedance at each."""

_PAIRS = ("1-2", "2-3", "3-1")
_WINDING_OUT = (4, 2, 3)
"""The STAT that takes each winding out alone."""
_PHASE_CONTROL = (3, 5)


@dataclass(frozen=True)
class _Winding:
    line: RawLine
    bus: str
    base_kv: float
    nominal_pu: float
    ratio: float
    """Both in per unit of the bus's base voltage."""

    @property
    def rated_kv(self) -> float:
        """NOMV, or without it the voltage of the stored tap."""
        return (self.nominal_pu if self.line.number("NOMV", 0.0) else self.ratio) * self.base_kv or math.nan


def read_correction(case: PsseCase, tables: Corrections, record: list[RawLine]) -> None:
    width = 3 if case.raw.version >= 34 else 2
    values = []
    for line in record:
        names = [f"field{position + 1}" for position in range(len(line.fields))]
        values += [line.laid_out(" ".join(names)).number(name, 0.0) for name in names]
    values += [0.0] * width
    points = [(values[at], complex(*values[at + 1 : at + width])) for at in range(1, len(values) - width, width)]
    points = [point for point in points if point[1]]
    steps = [step for step, _ in points]
    if not points or steps != sorted(steps):
        record[0].refuse("an impedance correction table needs points in rising order")
    tables[int(values[0])] = steps, [factor for _, factor in points]


def add_transformer(case: PsseCase, tables: Corrections, record: list[RawLine]) -> None:
    head, impedances, *lines = record
    windings = [_winding(case, head, field, line) for field, line in zip("IJK", lines, strict=False)]
    name = case.claim(head, "-".join([*(winding.bus for winding in windings), head.tag("CKT")]))
    if len(windings) == 2:
        _add_two_windings(case, tables, name, head, impedances, windings)
    else:
        _add_three_windings(case, tables, name, head, impedances, windings)


def _winding(case: PsseCase, head: RawLine, field: str, line: RawLine) -> _Winding:
    """CW 1 gives WINDV in per unit of the bus's voltage, 2 in kV, and 3 in per unit of NOMV."""
    bus, code = case.known_bus(head, field), head.integer("CW", 1, among=(1, 2, 3))
    base_kv, nominal_kv = case.of_bus(bus, "base_kv"), line.given("NOMV")
    known = base_kv > 1e-6
    if not known and (code == 2 or (code == 3 and nominal_kv > 0)):
        line.refuse(f"the winding voltage is in kV, but bus {bus} has no base voltage")
    nominal_pu = nominal_kv / base_kv if known and nominal_kv > 0 else 1.0
    if code == 2:
        ratio = line.positive("WINDV", base_kv) / base_kv
    else:
        ratio = line.positive("WINDV", 1.0) * (nominal_pu if code == 3 else 1.0)
    return _Winding(line, bus, base_kv, nominal_pu, ratio)


def _pair_impedance(case: PsseCase, head: RawLine, line: RawLine, pair: str) -> complex:
    """CZ 1 is on the system base, 2 on the pair's own, and 3 gives the load loss in W and the magnitude."""
    code, z_pu = head.integer("CZ", 1, among=(1, 2, 3)), line.complex(f"R{pair}", f"X{pair}", None)
    if code == 1:
        return z_pu
    own_mva = line.positive(f"SBASE{pair}", case.base_mva)
    if code == 3:
        z_pu = impedance(line, z_pu.imag, z_pu.real / 1e6 / own_mva)
    return z_pu * case.base_mva / own_mva


def _pair_rating(case: PsseCase, head: RawLine, line: RawLine, pair: str) -> float:
    """SBASE is the nameplate power, unless it merely repeats the system base on which the impedance is given."""
    own_mva = line.given(f"SBASE{pair}")
    return math.nan if head.integer("CZ", 1) == 1 and own_mva == case.base_mva else own_mva


def _magnetising(case: PsseCase, head: RawLine, impedances: RawLine, first: _Winding) -> dict[str, float]:
    """At the first winding's bus. CM 2 gives the no-load loss in W and the exciting current on SBASE1-2 and NOMV1."""
    y_pu = head.complex("MAG1", "MAG2")
    if head.integer("CM", 1, among=(1, 2)) == 2:
        own_mva = impedances.positive("SBASE1-2", case.base_mva)
        loss_pu = y_pu.real / 1e6 / own_mva
        y_pu = complex(loss_pu, -math.sqrt(max(y_pu.imag**2 - loss_pu**2, 0.0)))
        y_pu *= own_mva / case.base_mva / first.nominal_pu**2
    return {"g_from_pu": y_pu.real, "b_from_pu": y_pu.imag}


def _correction(tables: Corrections, winding: _Winding) -> complex:
    line = winding.line
    if not (number := line.integer("TAB", 0)):
        return 1.0
    if number not in tables:
        line.refuse(f"there is no impedance correction table {number}")
    steps, factors = tables[number]
    by_angle = abs(line.integer("COD", 0)) in _PHASE_CONTROL or steps[0] < 0
    return complex(
        np.interp(line.number("ANG", 0.0) if by_angle else winding.ratio / winding.nominal_pu, steps, factors)
    )


def _from_end(case: PsseCase, name: str, head: RawLine, winding: _Winding) -> dict[str, Any]:
    control = winding.line.integer("COD", 0)
    if control > 0:
        case.note("assumed", "regulating transformers stay at their stored ratio and angle", name)
    return case.ratings(winding.line, name) | {
        "name": head.text("NAME"),
        "shift_deg": winding.line.number("ANG", 0.0),
        "rated_from_kv": winding.rated_kv,
        "on_load_tap_changer": abs(control) in (1, 2),
    }


def _connections(case: PsseCase, name: str, head: RawLine, count: int) -> list[str]:
    connections = windings_of(head.text("VECGRP"), count)
    if head.text("VECGRP") and not connections[0]:
        case.note("ignored", "vector groups that do not name each winding", name)
    return connections


def _add_two_windings(
    case: PsseCase, tables: Corrections, name: str, head: RawLine, impedances: RawLine, windings: list[_Winding]
) -> None:
    first, second = windings
    closed = bool(head.integer("STAT", 1, among=(0, 1))) and case.live(first.bus, second.bus)
    connections = _connections(case, name, head, 2)
    case.add_transformer(
        _pair_impedance(case, head, impedances, "1-2") * _correction(tables, first) * second.ratio**2,
        id=name,
        from_bus=case.connect(first.bus, "B", head.tag("CKT"), second.bus),
        to_bus=case.connect(second.bus, "B", head.tag("CKT"), first.bus),
        tap=first.ratio / second.ratio,
        closed_from=closed,
        closed_to=closed,
        rated_mva=_pair_rating(case, head, impedances, "1-2"),
        rated_to_kv=second.ratio * second.base_kv or math.nan,
        winding_from=connections[0],
        winding_to=connections[1],
        **_from_end(case, name, head, first),
        **_magnetising(case, head, impedances, first),
    )


def _add_three_windings(
    case: PsseCase, tables: Corrections, name: str, head: RawLine, impedances: RawLine, windings: list[_Winding]
) -> None:
    pairs = [_pair_impedance(case, head, impedances, pair) for pair in _PAIRS]
    factors = [_correction(tables, winding) for winding in windings]
    if head.integer("ZCOD", 0, among=(0, 1)):  # the tables correct the impedances between buses
        legs = star_of(*(z * factor for z, factor in zip(pairs, factors, strict=True)))
    else:
        legs = [z * factor for z, factor in zip(star_of(*pairs), factors, strict=True)]
    ratings = [_pair_rating(case, head, impedances, pair) for pair in _PAIRS]
    status, connections = head.integer("STAT", 1, among=range(5)), _connections(case, name, head, 3)
    first, buses = windings[0], [winding.bus for winding in windings]
    star = case.add_star(
        name,
        case.bus_rows[first.bus],
        first.base_kv,
        vm_pu=impedances.number("VMSTAR", 1.0),
        va_deg=impedances.number("ANSTAR", 0.0),
    )
    for at, winding in enumerate(windings):
        closed = status not in (0, _WINDING_OUT[at]) and case.live(winding.bus)
        case.add_leg(
            name,
            at + 1,
            legs[at],
            from_bus=case.connect(winding.bus, "3", head.tag("CKT"), *buses[:at], *buses[at + 1 :]),
            to_bus=star,
            tap=winding.ratio,
            closed_from=closed,
            closed_to=closed,
            rated_mva=np.fmax(ratings[at], ratings[at - 1]),
            rated_to_kv=first.base_kv or math.nan,
            winding_from=connections[at],
            **_from_end(case, name, head, winding),
            **(_magnetising(case, head, impedances, first) if at == 0 else {}),
        )
