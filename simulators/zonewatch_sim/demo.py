"""The demo's SCADA: the events of a file, with the scans and the fault records that would go with them."""

from __future__ import annotations

import json
from pathlib import Path

from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.topics import decode_id
from zonewatch_sim.events import read_events
from zonewatch_sim.metering import full_scan
from zonewatch_sim.traffic import Traffic
from zonewatch_sim.transients.recorder import fault_records

FAULT_TYPE, FAULT_POSITION, FAULT_OHM = "BG", 0.38, 4.0
"""Known only here. The daemon has to find them in the waveforms."""
AFTERMATH_S = 10
_SCAN_DELAY_S = 0.7


def demo_script(grid: Grid, events_file: Path) -> list[JournalEntry]:
    """The demo's messages in order of time. The file's first event must be the trip of a line."""
    traffic = Traffic(grid.name)
    events = read_events(events_file, traffic, grid)
    moves = [(it.time, decode_id(it.topic.rpartition("/")[2]), json.loads(it.payload)["state"]) for it in events]
    trip_s, breaker, _ = moves[0]
    snapshot = Snapshot.normal(grid)
    line = grid.branches.id[grid.breakers.index[breaker] % len(grid.branches)]
    records = fault_records(snapshot, line, FAULT_TYPE, FAULT_POSITION, resistance_ohm=FAULT_OHM, seed=1)
    script = [*events, *(traffic.record(trip_s + 0.5, relay, cff) for relay, cff in records.items())]
    script += [traffic.relay(0.0, relay, 1) for relay in grid.relays.id]
    for second in range(int(events[-1].time) + AFTERMATH_S):
        while moves and moves[0][0] <= second + _SCAN_DELAY_S:
            _, breaker, state = moves.pop(0)
            snapshot = snapshot.switched([breaker]) if state == "open" else snapshot.switched(closed=[breaker])
        script += full_scan(snapshot, second + _SCAN_DELAY_S, seed=second)
    return sorted(script, key=lambda entry: entry.time)
