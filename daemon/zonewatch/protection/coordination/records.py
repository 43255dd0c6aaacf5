"""Faults and findings as `--json` prints them, for every command that simulates stepped events."""

from __future__ import annotations

from typing import Any

from zonewatch.protection.coordination.faults import NONE, element_id
from zonewatch.protection.coordination.findings import fault_record, findings
from zonewatch.protection.coordination.outcomes import VERDICTS, Outcomes
from zonewatch.protection.coordination.stepping import Simulator

Record = dict[str, Any]


def described(outcomes: Outcomes, row: int) -> Record:
    return fault_record(outcomes, row) | {"text": outcomes.faults.words(outcomes.scheme.grid, row)}


def finding_records(simulator: Simulator, outcomes: Outcomes) -> list[Record]:
    scheme, grid = simulator.scheme, simulator.scheme.grid
    return [
        {
            "problem": VERDICTS[each.verdict],
            "relay": None if each.relay == NONE else scheme.ids[each.relay],
            "where": "line" if each.element < len(grid.branches) else "bus",
            "element": element_id(grid, each.element),
            "faults": each.faults,
            "example": described(outcomes, each.example),
        }
        for each in findings(simulator, outcomes)
    ]


def cause_of(finding: Record) -> tuple[str, str | None, str, str]:
    """What tells one finding from another."""
    return finding["problem"], finding["relay"], finding["where"], finding["element"]
