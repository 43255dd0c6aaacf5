"""A configured relay's record: where the fault was, and what the relay should have done about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.channels import ChannelChoice, Picked, pick_signals
from zonewatch.faults.records.lines import far_relay, is_coupled, relay_row
from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.record import FaultRecord
from zonewatch.faults.records.report import FaultReport, find_fault
from zonewatch.faults.records.signals import Signals
from zonewatch.faults.records.tapped import LineAhead
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.numerical.signalling import LineScheme
from zonewatch.protection.numerical.tripping import USUAL_MEMORY_S, NumericalRelay
from zonewatch.protection.numerical.verdict import TripVerdict, as_the_relay_saw_it, by_timers, with_scheme

_PLAUSIBLE_VOLTAGE_PU = (0.7, 1.3)


@dataclass(frozen=True, eq=False)
class Review:
    relay: str
    end: str
    """The relay's bus, as people call it."""
    finding: FaultReport
    waveforms: dict[str, Any]
    verdict: TripVerdict

    @property
    def text(self) -> str:
        return "; ".join(filter(None, [self.finding.summary(self.end), self.verdict.clause])) + "."

    def record(self) -> dict[str, Any]:
        return {
            "relay": self.relay,
            **self.finding.record(),
            "should_trip": self.verdict.should_trip,
            "zone": self.verdict.zone,
            "trip_s": self.verdict.trip_s,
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
    memory_s: float = USUAL_MEMORY_S,
) -> Review:
    """`remote` is the far end's record. An `engine` at hand saves making one; `line` replaces the grid's data."""
    grid = snapshot.grid
    row = relay_row(grid, relay)
    end = int(grid.relay_breaker[row])
    bus = int(grid.breakers.bus[end])
    near = relay_signals(record, grid, relay, records)
    far, notes = _far_signals(remote, grid, relay, records)
    ahead = LineAhead(snapshot, impedances_of(grid, faults), end)
    finding = find_fault(near.signals, line, records, far) if line else ahead.find_fault(near.signals, records, far)
    finding = _checked_against(finding, float(grid.buses.base_kv[bus]))
    notes += _line_doubts(finding, grid, ahead.branches, faults) if line is None else []
    event, verdict = finding.event, TripVerdict()
    waveforms = near.signals.for_display(event.inception_s if event else _first_cycles_s(near))
    if event is not None and finding.status != "missing_channels":
        stored = (engine or DistanceEngine(grid, faults, protection)).stored
        elements, teleprotection, note = _held(stored, row, active_group)
        notes += note
        if len(elements):
            replayed = NumericalRelay([as_the_relay_saw_it(event)], elements, records, memory_s)
            verdict, scheme = by_timers(replayed, event), LineScheme.of(snapshot, row)
            if scheme and scheme.acts_in(teleprotection):
                verdict = with_scheme(verdict, scheme, replayed, finding)
            notes += _other_trips(grid, row, scheme, teleprotection)
    finding = replace(finding, assumed=(*near.notes, *finding.assumed, *notes))
    return Review(relay, grid.bus_label(bus), finding, waveforms, verdict)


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


def _held(stored: StoredGroups, row: int, group: int | None) -> tuple[Elements, str, list[str]]:
    """The relay's elements and its `teleprotection` in a group, and what had to be assumed for them."""
    rows, groups = np.array([row]), np.array([group or 0])
    elements, notes = stored.elements_in(rows, groups), []
    if not stored.layout.has_breaker[row]:
        return elements.take(slice(0)), "off", ["No breaker stands at this end of the line, so no trip is judged."]
    if not len(elements):
        notes = ["The relay has no settings, so no trip can be judged."]
    elif not stored.known[row]:
        notes = ["The relay's stored settings are unknown: those computed for the normal topology are assumed."]
    elif not stored.holds(rows, groups)[0]:
        why = "The relay's active group is unknown" if group is None else f"The relay's group {group} is not on file"
        notes = [f"{why}: group {NORMAL_GROUP} is assumed."]
    return elements, stored.teleprotection[row, stored.column(rows, groups)[0]], notes


def _other_trips(grid: Grid, row: int, scheme: LineScheme | None, teleprotection: str) -> list[str]:
    """Notes on what can open the breaker, or fail to, beside the relay's own zones."""
    notes = []
    if scheme and not scheme.acts_in(teleprotection):
        notes.append(f"In this group the relay does not trip by its {scheme.name}.")
    elif scheme and scheme.in_service:
        notes.append(f"The signals of {scheme.channel} are not read from the record: it is taken to have worked.")
    elif scheme:
        notes.append(f"The channel {scheme.channel} is lost, and is taken to have been so during the fault.")
    if (twin := grid.relay_twin[row]) >= 0:
        notes.append(f"{grid.relays.id[twin]} trips the same breaker, and may have done so first.")
    return notes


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


def _line_doubts(finding: FaultReport, grid: Grid, branches: list[int], faults: FaultOptions) -> list[str]:
    if not (finding.event and finding.estimates and finding.estimates[0].method == "one_ended"):
        return []
    doubts = {
        f"The line's z0 is taken as {faults.line_z0_over_z1:g} z1.": np.isnan(grid.branches.x0_pu[branches]).any(),
        "The parallel circuit's coupling is left out, which can shift the distance by 10% or more.": any(
            is_coupled(grid, branch) for branch in branches
        ),
    }
    return [text for text, holds in doubts.items() if holds and len(finding.event.phases) == 1]


def _first_cycles_s(picked: Picked) -> float:
    return float(picked.signals.time_s[0]) + 3 * picked.signals.cycle_s
