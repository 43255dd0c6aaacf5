"""`zonewatch reliability --events`: book recorded breaker events as the daemon would have, on their own clock."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from zonewatch.cli.common.arguments import Study
from zonewatch.cli.common.output import print_table, say, warn
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.reliability.ledger import Ledger
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.journal import JournalEntry, is_journal, read_journal
from zonewatch_sim.events import read_events
from zonewatch_sim.recordings import renamed
from zonewatch_sim.traffic import Traffic

_INDICES = {
    "saifi": "SAIFI",
    "saidi_h": "SAIDI, h",
    "caidi_h": "CAIDI, h",
    "ens_kwh": "ENS, kWh",
    "maifi": "MAIFI",
    "maifi_e": "MAIFI_E",
}


def book_events(study: Study, file: Path) -> dict[str, Any]:
    """The ledger's summary at the last event."""
    config, snapshot = study.config, study.snapshot
    if not study.grid.loads.customers.any():
        raise InputError(Problem("no load has customers", str(config.grid.path), remedy="Fill in loads.customers."))
    ledger, intake, now = Ledger(config.reliability), None, 0.0
    for entry in _entries(study, file):
        now = entry.time
        if intake is None:
            intake = Intake(study.grid, config.telemetry, config.broker.scada_prefix, now)
            ledger.observe(now, snapshot)
        if "/record/" in entry.topic:
            continue
        receipt = intake.receive(entry.topic, entry.payload, now, entry.retained)
        for rejection in receipt.rejections:
            warn(f"{file}: not booked: {rejection.detail}")
        for switching in receipt.switchings + intake.tick(now).switchings:
            snapshot = snapshot.with_breaker(switching.breaker, switching.closed)
            ledger.observe(switching.time, snapshot)
    return ledger.summary(now)


def show_booked(summary: dict[str, Any]) -> None:
    say(summary["text"], "bold")
    periods = [summary[name] or {} for name in ("today", "year_to_date", "without_major_events")]
    rows = [[label, *(period.get(key) for period in periods)] for key, label in _INDICES.items()]
    print_table(["Index", "Last day:.4g", "Its year:.4g", "Without major events:.4g"], rows)


def _entries(study: Study, file: Path) -> Iterable[JournalEntry]:
    name, prefix = study.grid.name, study.config.broker.scada_prefix
    if file.exists() and is_journal(file):
        return (entry for entry, _ in renamed(read_journal(file, warn), name, prefix, prefix))
    return read_events(file, Traffic(name, prefix), study.grid, study.config.grid.encoding)
