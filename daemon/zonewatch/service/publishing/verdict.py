"""The verdict: the state that may be published, given a study's result and the evidence for it.

`normal` needs inputs that are fresh and believed, and finished studies of those inputs. This is the one place that
decides it. The security message carries the verdict to MQTT, the metrics and the page, and /readyz reads it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.security.state import OperatingState, State
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality, switchgear_quality

_ALL_CLEAR = ("normal",)
_WITHIN_LIMITS = ("normal", "alert")


@dataclass(frozen=True)
class Evidence:
    """What is known beside a study's own inputs. Each field is a sentence on what is amiss, or empty."""

    blind: str = ""
    """No input at all is current, as when the broker is lost."""
    screening_lag: str = ""
    ac_lag: str = ""
    """The inputs have changed, and the study of them is overdue."""
    lost_source: str = ""
    """A source is silent, or its messages are rejected."""
    contradiction: str = ""
    """The measurements contradict the reported breaker states."""

    @property
    def lag(self) -> str:
        return self.screening_lag or self.ac_lag


@dataclass(frozen=True)
class SecurityVerdict:
    state: OperatingState
    status: str
    """How far the inputs can be trusted."""
    doubt: str
    """Why the status is not ok."""


@dataclass(frozen=True)
class _Doubt:
    status: str
    text: str
    forbids: tuple[str, ...] = ()
    """The states that cannot be claimed while it lasts."""


def verdict(
    grid: Grid, inputs: StudyInput, studied: OperatingState, assumed_injections: int, evidence: Evidence
) -> SecurityVerdict:
    """Weigh the state that was `studied` from these inputs. A state that a doubt forbids becomes unknown."""
    doubts = list(_doubts(grid, inputs, assumed_injections, evidence))
    if not doubts:
        return SecurityVerdict(studied, "ok", "")
    doubt = next((it for it in doubts if studied.state in it.forbids), doubts[0])
    state = studied
    if doubt.text in (evidence.blind, evidence.lag):
        kept = OperatingState(studied.state, f"{doubt.text} On the last data: {studied.reason}")
        withdrawn = OperatingState("unknown", f"{doubt.text} On the last data: {studied.state}.")
        state = withdrawn if studied.state in doubt.forbids else kept
    elif studied.state in doubt.forbids:
        state = OperatingState("unknown", f"{doubt.text} On that assumption no limit is violated.")
    status = "stale" if any(it.status == "stale" for it in doubts) else "assumed"
    return SecurityVerdict(state, status, doubt.text)


def _doubts(grid: Grid, inputs: StudyInput, assumed_injections: int, evidence: Evidence) -> Iterator[_Doubt]:
    """All that speaks against a result, the gravest first."""
    if evidence.blind:
        yield _Doubt("stale", evidence.blind, get_args(State))
    if evidence.screening_lag:
        yield _Doubt("stale", evidence.screening_lag, _WITHIN_LIMITS)
    if evidence.ac_lag:
        yield _Doubt("stale", evidence.ac_lag, _ALL_CLEAR)
    counts = np.bincount(switchgear_quality(grid, inputs.quality), minlength=len(PointQuality))
    unheard = counts[PointQuality.UNHEARD]
    if doubtful := counts.sum() - counts[PointQuality.GOOD] - unheard:
        text = f"{inputs.distrust} Breakers that are stale or doubtful are taken as last reported ({doubtful}).".strip()
        yield _Doubt("stale" if counts[PointQuality.STALE] else "assumed", text, _ALL_CLEAR)
    if inputs.distrust:
        yield _Doubt("stale", inputs.distrust, _ALL_CLEAR)
    if evidence.lost_source:
        yield _Doubt("stale", evidence.lost_source, _ALL_CLEAR)
    if evidence.contradiction:
        yield _Doubt("assumed", evidence.contradiction, _ALL_CLEAR)
    if inputs.lost_measurements:
        text = f"Stale or bad measurements are taken as last reported ({inputs.lost_measurements})."
        are_many = 2 * inputs.lost_measurements > inputs.metered_count > 0
        yield _Doubt("stale", text, _ALL_CLEAR if are_many else ())
    if unheard and unheard == counts.sum() and not inputs.metered_count:
        yield _Doubt("assumed", "Nothing has been heard from SCADA, so the grid is taken as modelled.", _ALL_CLEAR)
    assumptions = [f"Unreported breakers are taken in their normal state ({unheard})."] if unheard else []
    if assumed_injections:
        assumptions.append(f"Loads and generators that are not metered are taken as modelled ({assumed_injections}).")
    if assumptions:
        yield _Doubt("assumed", " ".join(assumptions))
