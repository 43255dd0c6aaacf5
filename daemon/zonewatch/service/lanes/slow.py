"""The slow lane's studies: the estimate, the AC checks and redispatch, then records and reliability.

This runs in the lane's own process, at a low priority.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zonewatch.alarms.finding import Finding
from zonewatch.config.sections import Config
from zonewatch.faults.records.files import parse_record, read_record
from zonewatch.faults.records.lines import far_relay
from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.numerical.review import review_record
from zonewatch.protection.zones import Zones
from zonewatch.reliability.advice import advise_restoration
from zonewatch.reliability.prediction import predict
from zonewatch.security.ac.assessment import Abandoned, assess
from zonewatch.security.ac.solution import Flow
from zonewatch.security.state import OperatingState, operating_state
from zonewatch.service.desk.catalogue import finding
from zonewatch.service.lanes.encroachment import encroachment_alarms, reach_ohm
from zonewatch.service.lanes.moment import Moment
from zonewatch.service.lanes.violations import LimitAlarms, summary

_MOST_RECORDS_PAIRED = 8


@dataclass(frozen=True)
class Assessed:
    state: OperatingState
    summary: dict[str, Any]
    findings: dict[str, list[Finding]]
    """By source. Where the base case has no solution, only that is known."""


class SlowStudies:
    def __init__(self, grid: Grid, config: Config) -> None:
        self._grid, self._config = grid, config
        self._normal = self._snapshot = Snapshot.normal(grid)
        self._flow: Flow | None = None
        self._state: OperatingState | None = None
        self._abandoned = False
        self._records: dict[str, Any] = {}

    def abandon(self) -> None:
        """The topology under study is gone."""
        self._abandoned = True

    def assess(self, zones: Zones | None) -> Assessed | None:
        """The AC checks of the state that was last estimated; None if they were abandoned."""
        snapshot, config = self._snapshot, self._config
        try:
            result = assess(
                snapshot,
                config.security,
                config.ac,
                start=self._flow,
                reach_ohm=reach_ohm(self._grid, zones) if zones else None,
                stop=lambda: self._abandoned,
            )
        except Abandoned:
            return None
        if (screening := result.screening) is None:
            reason = f"The AC flow of the present grid has no solution ({result.flow.failure})"
            text = f"{reason}: check the voltages and the measurements, since a collapse may be near."
            findings = {"ac.base": [finding("unsolved", "ac", text, revision=snapshot.revision)]}
            unsolved = {"status": "unsolved", "revision": snapshot.revision}
            return Assessed(OperatingState("unknown", f"{reason}."), unsolved, findings)
        self._flow, self._state = result.flow, operating_state(screening, self._state)
        findings = LimitAlarms(screening, config.alarms).by_source() | {"ac.base": []}
        if zones:
            findings["ac.zones"] = encroachment_alarms(screening, result.encroachments, zones)
        head = {"status": "ok", "revision": snapshot.revision, "confirmed": int(result.confirmed.sum())}
        return Assessed(self._state, head | summary(screening), findings)

    def review(self, moment: Moment, relay: str, source: bytes | Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a fault record shows, from both ends where the other's is at hand, and its waveforms."""
        config, snapshot = self._config, self._normal.with_closed(moment.closed)
        if isinstance(source, Path):
            record = read_record(source, config.records, encoding=config.grid.encoding)
        else:
            record = parse_record(source, config.records, encoding=config.grid.encoding)
        review = review_record(
            record,
            snapshot,
            relay,
            config.records,
            config.faults,
            config.protection,
            remote=self._records.get(far_relay(self._grid, relay) or ""),
            active_group=int(moment.active_group[self._grid.relays.index[relay]]) or None,
        )
        others = [item for item in self._records.items() if item[0] != relay]
        self._records = dict([*others[-_MOST_RECORDS_PAIRED:], (relay, record)])
        return review.record(), review.waveforms

    def predict(self, closed: Bools) -> dict[str, Any]:
        return predict(self._normal.with_closed(closed), self._config.reliability).record()

    def restoration(self, closed: Bools, tripped: list[str], faulted: list[str]) -> dict[str, Any]:
        """On the model's loads: those that are cut off meter nothing, yet draw again once they are restored."""
        return advise_restoration(self._normal.with_closed(closed), tripped=tripped, faulted=faulted).record()

    def estimate(self, moment: Moment, trusted: Floats, last_known: Floats, fresh: bool) -> None:
        self._abandoned = False
        snapshot = self._normal.with_closed(moment.closed).metered(Measurements(self._grid, last_known))
        self._snapshot = replace(snapshot, revision=moment.revision)
