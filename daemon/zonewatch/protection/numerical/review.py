"""A configured relay's record: where the fault was, and what the relay should have done about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.channels import ChannelChoice, Picked, pick_signals
from zonewatch.faults.records.detection import FaultEvent
from zonewatch.faults.records.lines import far_relay, is_coupled, line_data, relay_row
from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.record import FaultRecord
from zonewatch.faults.records.report import FaultReport, find_fault
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.numerical.measuring import LOAD_CYCLES, PER_CYCLE
from zonewatch.protection.numerical.tripping import Trip, trips

_PLAUSIBLE_VOLTAGE_PU = (0.7, 1.3)
_LONGEST_REPLAY_S = 5.0


@dataclass(frozen=True, eq=False)
class Review:
    relay: str
    end: str
    """The relay's bus, as people call it."""
    finding: FaultReport
    waveforms: dict[str, Any]
    should_trip: bool | None = None
    """None where the record cannot tell."""
    trip: Trip | None = None
    """What the relay does if the fault lasts."""

    @property
    def text(self) -> str:
        summary = self.finding.summary(self.end)
        if self.trip is None:
            no_zone = self.should_trip is False and self.finding.event is not None
            return f"{summary}; it lay in none of the relay's zones." if no_zone else f"{summary}."
        when = f"in zone {self.trip.zone} after {1e3 * self.trip.time_s:.0f} ms"
        verdict = {
            True: f"the relay should have tripped {when}",
            False: f"it was cleared before the relay would have tripped {when}",
            None: f"the relay would trip {when}, but the record ends sooner",
        }
        return f"{summary}; {verdict[self.should_trip]}."

    def record(self) -> dict[str, Any]:
        return {
            "relay": self.relay,
            **self.finding.record(),
            "should_trip": self.should_trip,
            "zone": self.trip.zone if self.trip else None,
            "trip_s": self.trip.time_s if self.trip else None,
            "text": self.text,
        }


def review_record(
    record: FaultRecord,
    snapshot: Snapshot,
    relay: str,
    records: RecordOptions,
    faults: FaultOptions,
    protection: ProtectionOptions,
    *,
    remote: FaultRecord | None = None,
    active_group: int | None = None,
    engine: DistanceEngine | None = None,
    line: LineData | None = None,
) -> Review:
    """`remote` is the far end's record. An `engine` at hand saves making one; `line` replaces the grid's data."""
    grid = snapshot.grid
    row = relay_row(grid, relay)
    branch, bus = int(grid.relay_branch[row]), int(grid.breakers.bus[grid.relay_breaker[row]])
    near = relay_signals(record, grid, relay, records)
    far, notes = _far_signals(remote, grid, relay, records)
    finding = find_fault(near.signals, line or line_data(grid, impedances_of(grid, faults), branch), records, far)
    finding = _checked_against(finding, float(grid.buses.base_kv[bus]))
    notes += _line_doubts(finding, grid, branch, faults) if line is None else []
    event = finding.event
    waveforms = near.signals.for_display(event.inception_s if event else _first_cycles_s(near))
    review = Review(relay, grid.bus_label(bus), finding, waveforms)
    if event is not None and finding.status != "missing_channels":
        zones, note = _stored_zones(engine or DistanceEngine(grid, faults, protection), grid, row, active_group)
        review, notes = _judged(review, event, zones, row, records), [*notes, *note]
    return replace(review, finding=replace(finding, assumed=(*near.notes, *finding.assumed, *notes)))


def relay_signals(record: FaultRecord, grid: Grid, relay: str, options: RecordOptions) -> Picked:
    """From the channels that are configured, or else from those that bear the name of the relay or its line."""
    row, relays = relay_row(grid, relay), grid.relays
    branch = grid.relay_branch[row]
    names = relay, str(grid.branches.id[branch]), str(grid.branches.name[branch])
    picked = pick_signals(record, ChannelChoice(options.voltages.get(relay), options.currents.get(relay), names))
    signals, base_kv = picked.signals, grid.buses.base_kv[grid.branches.from_bus[branch]]
    vt, ct = (
        relays.vt_primary_v[row] / relays.vt_secondary_v[row],
        relays.ct_primary_a[row] / relays.ct_secondary_a[row],
    )
    kv = np.abs(signals.between(0, signals.time_s[0] + signals.cycle_s).voltage_v).max() * math.sqrt(1.5) / 1e3
    if _plausible(kv, base_kv) or not (_plausible(vt * kv, base_kv) and ct > 0):
        return picked
    note = "The record seems to hold secondary values: the ratios in the relays table were applied."
    primary = replace(signals, voltage_v=vt * signals.voltage_v, current_a=ct * signals.current_a)
    return replace(picked, signals=primary, notes=(*picked.notes, note))


def _plausible(kv: float, base_kv: float) -> bool:
    return bool(_PLAUSIBLE_VOLTAGE_PU[0] * base_kv <= kv <= _PLAUSIBLE_VOLTAGE_PU[1] * base_kv)


def _stored_zones(engine: DistanceEngine, grid: Grid, row: int, group: int | None) -> tuple[Zones, list[str]]:
    """The zones with one relay on a group, and what had to be assumed for them."""
    stored = grid.groups.group[grid.groups.relay == row].tolist()
    active = np.zeros(len(grid.relays), dtype=np.intp)
    if not stored:
        notes = ["The relay's stored settings are unknown: those computed for the normal topology are assumed."]
    elif group is not None and group in stored:
        active[row], notes = group, []
    else:
        why = "The relay's active group is unknown" if group is None else f"The relay's group {group} is not on file"
        notes = [f"{why}: group {NORMAL_GROUP} is assumed."]
    zones = engine.zones(active)
    return zones, notes if zones.x_ohm[row, 0] > 0 else ["The relay has no settings, so no trip can be judged."]


def _far_signals(
    remote: FaultRecord | None, grid: Grid, relay: str, options: RecordOptions
) -> tuple[Signals | None, list[str]]:
    if remote is None:
        return None, []
    other = far_relay(grid, relay)
    try:
        return (
            relay_signals(remote, grid, other, options) if other else pick_signals(remote, ChannelChoice())
        ).signals, []
    except InputError as error:
        return None, [f"The far end's record was left out: {error}"]


def _checked_against(finding: FaultReport, base_kv: float) -> FaultReport:
    """A record of secondary values, or of another voltage level, would give a wrong distance with no sign of it."""
    if finding.event is None or finding.status == "missing_channels":
        return finding
    kv = float(np.abs(finding.event.load_v).mean()) * math.sqrt(1.5) / 1e3
    if _plausible(kv, base_kv):
        return finding
    reason = f", with no distance: the record shows {kv:.3g} kV on a {base_kv:g} kV line, so check channels and ratios"
    return replace(finding, status="missing_channels", reason=reason, estimates=())


def _line_doubts(finding: FaultReport, grid: Grid, branch: int, faults: FaultOptions) -> list[str]:
    if not (finding.event and finding.estimates and finding.estimates[0].method == "one_ended"):
        return []
    doubts = {
        f"The line's z0 is taken as {faults.line_z0_over_z1:g} z1.": math.isnan(grid.branches.x0_pu[branch]),
        "The parallel circuit's coupling is left out, which can shift the distance by 10% or more.": is_coupled(
            grid, branch
        ),
    }
    return [text for text, holds in doubts.items() if holds and len(finding.event.phases) == 1]


def _first_cycles_s(picked: Picked) -> float:
    return float(picked.signals.time_s[0]) + 3 * picked.signals.cycle_s


def _judged(review: Review, event: FaultEvent, zones: Zones, row: int, options: RecordOptions) -> Review:
    if not zones.x_ohm[row, 0] > 0:
        return review
    seen = _as_the_relay_saw_it(event)
    (trip,) = trips([seen], zones, row, options)
    if trip is None:
        # The filter and the counter need about two cycles to be sure.
        return replace(review, should_trip=False if seen.time_s[-1] > 1.8 * seen.cycle_s else None)
    in_time = trip.time_s <= seen.time_s[-1]
    return replace(review, trip=trip, should_trip=True if in_time else False if event.cleared_s else None)


def _as_the_relay_saw_it(event: FaultEvent) -> Signals:
    """From inception until the current stops, after as much of the load state as the relay's filter needs."""
    signals = event.signals
    end_s = event.cleared_s or event.inception_s + _LONGEST_REPLAY_S
    fault = signals.between(event.inception_s - signals.cycle_s / 4, end_s).resampled(PER_CYCLE)
    load_s = fault.time_s[0] + np.arange(-LOAD_CYCLES * PER_CYCLE, 0) * signals.cycle_s / PER_CYCLE
    turning = np.exp(2j * np.pi * signals.frequency_hz * load_s)
    return Signals(
        np.concatenate([load_s, fault.time_s]) - event.inception_s,
        np.hstack([np.outer(event.load_v, turning).real, fault.voltage_v]),
        np.hstack([np.outer(event.load_a, turning).real, fault.current_a]),
        signals.frequency_hz,
    )
