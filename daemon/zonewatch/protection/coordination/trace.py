"""One fault, step by step: what each relay sees between one opening and the next."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from zonewatch.protection.coordination.faults import NONE
from zonewatch.protection.coordination.findings import fault_record
from zonewatch.protection.coordination.outcomes import Outcomes, Sightings
from zonewatch.protection.coordination.scheme import BREAKER_FAILURE, STAGES
from zonewatch.protection.coordination.stepping import Simulator

_SAME_TIME_S = 1e-8


def trace(simulator: Simulator, outcomes: Outcomes) -> dict[str, Any]:
    """`outcomes` holds one fault, with its sightings and signals. A step lasts until a breaker opens, or for ever."""
    record, scheme = fault_record(outcomes, 0), simulator.scheme
    opens_s = _opening_times_s(simulator, outcomes)
    times = np.unique([0.0, record["cleared_s"], *(time for time in opens_s.values() if time < record["cleared_s"])])
    times = times[np.diff(times, prepend=-1.0) > _SAME_TIME_S].tolist()

    element, count = outcomes.faults.element[0], len(scheme.grid.branches)
    base_ka = scheme.base_a[simulator.topology.from_bus[element] if element < count else element - count] / 1e3
    guards = simulator.zone_map.of(outcomes.faults)[1][0].guards
    steps: list[dict[str, Any]] = []
    for start_s, end_s in pairwise(times):
        seen = outcomes.sightings.take(np.abs(outcomes.sightings.start_s - start_s) < _SAME_TIME_S)
        fault_pu = outcomes.endings.fault_pu[0] if not steps else seen.fault_pu[0] if len(seen) else np.nan
        timing = {each["relay"] for each in steps[-1]["relays"] if each["stage"]} if steps else set()
        tripped = {trip["relay"] for trip in record["trips"] if trip["time_s"] <= start_s + _SAME_TIME_S}
        steps.append(
            {
                "start_s": start_s,
                "end_s": end_s,
                "fault_ka": float(fault_pu * base_ka),
                "relays": _relays(outcomes, seen, guards, timing, tripped),
                "schemes": _schemes(simulator, outcomes, start_s, steps[-1]["schemes"] if steps else []),
                "trips": [trip for trip in record["trips"] if _within(trip["time_s"], start_s, end_s)],
                "opened": [breaker for breaker, time in opens_s.items() if _within(time, start_s, end_s)],
                "cut_off": sorted(_cut_off(simulator, outcomes, end_s) - _cut_off(simulator, outcomes, start_s)),
            }
        )
    later = [breaker for breaker, time in opens_s.items() if time > record["cleared_s"] + _SAME_TIME_S]
    return record | {"steps": steps, "opened_later": later}


def _opening_times_s(simulator: Simulator, outcomes: Outcomes) -> dict[str, float]:
    """By the id of each real breaker that opens."""
    trips, names = outcomes.trips_of(0), simulator.scheme.grid.breakers.id
    opens_s: dict[str, float] = {}
    for port, stage, time_s in zip(trips.port.tolist(), trips.stage, trips.time_s.tolist(), strict=True):
        for breaker in [port] if stage == BREAKER_FAILURE else simulator.openings.breakers([port]):
            if breaker != outcomes.faults.failed_breaker[0]:
                opens_s.setdefault(names[breaker], time_s + simulator.scheme.options.breaker_s)
    return opens_s


def _cut_off(simulator: Simulator, outcomes: Outcomes, time_s: float) -> set[str]:
    """The ends that have lost their connection by then, although nothing has tripped them."""
    scheme, openings, trips = simulator.scheme, simulator.openings, outcomes.trips_of(0)
    trips = trips.take(trips.time_s + scheme.options.breaker_s <= time_s + _SAME_TIME_S)
    started = scheme.port[trips.setting // scheme.width] + openings.failure_offset
    commands = np.where(trips.stage == BREAKER_FAILURE, started, trips.port)
    ports = openings.ports(outcomes.faults, outcomes.faults.open_end, commands[None]).cut_off[0]
    ports = np.setdiff1d(ports[ports < scheme.grid.breakers.generators.stop], trips.port)
    return set(scheme.grid.breakers.id[ports].tolist())


def _schemes(
    simulator: Simulator, outcomes: Outcomes, start_s: float, before: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Each teleprotection scheme in which an overreaching zone has picked up or a signal is sent, with its relays."""
    scheme, grid = simulator.scheme, simulator.scheme.grid
    signals = outcomes.signals.take(np.abs(outcomes.signals.start_s - start_s) < _SAME_TIME_S)
    relay = signals.setting // scheme.width
    overreached = {end["relay"] for each in before for end in each["relays"] if end["picked_up"]}
    records = []
    for row in np.unique(grid.relay_scheme[relay]).tolist():
        kind, own = grid.relay_schemes.kind[row], signals.take(grid.relay_scheme[relay] == row)
        ends = []
        for setting, sends, picked_up, released in zip(
            own.setting, own.sends, own.overreaches, own.released, strict=True
        ):
            name, signal = scheme.ids[setting // scheme.width], "block" if kind == "blocking" else "permission"
            if kind == "pott" and not picked_up:
                lingers = name in overreached and not grid.relay_schemes.reversal_guard[row]
                signal, sends = "late_permission" if lingers else "echo", sends and own.overreaches.any()
            ends.append(
                {
                    "relay": name,
                    "picked_up": bool(picked_up),
                    "sends": signal if sends else None,
                    "enabled": scheme.teleprotection.trips_by_it(setting),
                    "released": bool(released),
                }
            )
        if any(end["picked_up"] or end["sends"] for end in ends):
            lost = not simulator.topology.closed[grid.breakers.channels][row]
            records.append({"channel": grid.relay_schemes.id[row], "kind": kind, "lost": lost, "relays": ends})
    return records


def _within(time_s: float, start_s: float, end_s: float) -> bool:
    return start_s + _SAME_TIME_S < time_s <= end_s + _SAME_TIME_S


def _relays(
    outcomes: Outcomes, seen: Sightings, guards: list[int], timing: set[str], tripped: set[str]
) -> list[dict[str, Any]]:
    """Each relay once, the soonest first. Of two loops, it is the one that trips sooner, or else the nearer."""
    scheme = outcomes.scheme
    records: dict[str, dict[str, Any]] = {}
    for row in np.lexsort((-seen.amperes, np.abs(seen.seen_ohm), seen.due_s)):
        relay, column = divmod(int(seen.setting[row]), scheme.width)
        name, picked_up = str(scheme.ids[relay]), seen.stage[row] != NONE
        state = "tripped" if name in tripped else "picked_up" if picked_up else "reset" if name in timing else "at_rest"
        record = {
            "relay": name,
            "group": column + 1 if scheme.known[relay] else None,
            "guards": int(scheme.port[relay]) in guards,
            "loop": "earth" if seen.earth_loop[row] else "phase",
            "current_a": float(seen.amperes[row]),
            "seen_ohm": complex(seen.seen_ohm[row]),
            "state": state,
            "stage": STAGES[seen.stage[row]] if picked_up else None,
            "due_s": float(seen.due_s[row]),
        }
        records.setdefault(name, record)
    return list(records.values())
