"""The health of the inputs: figures for the status message, and the input alarms."""

from collections.abc import Iterator, Sequence

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.messages.base import rfc3339
from zonewatch.messages.status import BreakerCounts, InputHealth, MeasurementCounts, RelayCounts, SourceHealth
from zonewatch.telemetry.channels import channel_word
from zonewatch.telemetry.realtime import RealTimeState
from zonewatch.telemetry.receipts import InputAlarm, PointQuality, switchgear_quality
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.unmatched import Unmatched

REMEMBERED_S = 60.0
"""How long an input alarm outlasts the single message that caused it."""
MAX_NAMED = 5
"""More breakers than this with the same trouble make one input alarm, and not a flood."""
SNAPSHOT_EVIDENCE = 100
"""This many breakers, or half of all, show that the site means to send them all."""


def summary(realtime: RealTimeState) -> InputHealth:
    quality = realtime.quality()
    heard = int(np.count_nonzero(realtime.measurements.source >= 0))
    trusted = int(np.count_nonzero(realtime.trusted()))
    sources = realtime.sources.values()
    return InputHealth(
        last_message=_time(max((s.last_message for s in sources if s.last_message is not None), default=None)),
        breakers=_counts(switchgear_quality(realtime.grid, quality)),
        channels=_counts(quality[realtime.grid.breakers.channels]),
        measurements=MeasurementCounts(heard=heard, trusted=trusted, doubtful=heard - trusted),
        relays=RelayCounts(total=len(realtime.groups.active), heard=int(np.count_nonzero(realtime.groups.active))),
        sources=[
            SourceHealth(
                name=source.name,
                state=source.state,
                watched=source.watched,
                last_message=_time(source.last_message),
                clock_offset_s=None if source.offset_s is None else round(source.offset_s, 3),
            )
            for source in sources
        ],
    )


def _counts(quality: Ints) -> BreakerCounts:
    counts = np.bincount(quality, minlength=len(PointQuality)).tolist()
    return BreakerCounts(
        total=len(quality),
        heard=len(quality) - counts[PointQuality.UNHEARD],
        unheard=counts[PointQuality.UNHEARD],
        doubtful=sum(counts[PointQuality.BAD_QUALITY :]),
    )


def source_alarms(source: Source, tolerance_s: float, now: float) -> Iterator[InputAlarm]:
    name = source.name
    if source.rejected:
        text = f"Messages from source {name} keep being rejected ({source.rejected_for}), so its points are not trusted"
        yield InputAlarm("source_rejected", name, f"{text}: correct the gateway or the point map.")
    if tags := source.missing_tags:
        text = f"The birth of source {name} lacks tags of the point map ({_listed(tags)}), so their points are bad"
        yield InputAlarm("points_missing", name, f"{text}: correct the map or the edge node.")
    if source.offline or source.silent:
        nothing = "nothing usable" if source.rejected else "nothing"
        how = source.offline or f"has sent {nothing} for over {_span(source.limit_s)}"
        yield InputAlarm("source_silent", name, f"Source {name} {how}, so its points are stale: check it and its link.")
        return
    offset_s = source.ahead[1] if now - source.ahead[0] < REMEMBERED_S else source.offset_s or 0.0
    if abs(offset_s) > tolerance_s:
        how = f"{_span(abs(offset_s))} {'ahead of' if offset_s > 0 else 'behind'}"
        text = f"Times from source {name} are {how} ours: check both clocks, its time zone and the link's delay."
        yield InputAlarm("clock_off", name, text)


def breaker_alarms(realtime: RealTimeState, now: float) -> Iterator[InputAlarm]:
    table = realtime.breakers
    travelling = np.flatnonzero(table.flaw == PointQuality.INTERMEDIATE)
    stuck = travelling[now - table.flawed_since[travelling] >= realtime.options.travel_s]
    disputed = [row for row, when in realtime.disbelieved.items() if now - when < 10 * REMEMBERED_S]
    for kind, rows, trouble in (
        ("breaker_faulty", np.flatnonzero(table.flaw == PointQuality.FAULTY), "a faulty position signal"),
        ("breaker_stuck", stuck, "stopped between open and closed"),
        ("breaker_chattering", np.array(sorted(table.chattering), dtype=np.intp), "a chattering position signal"),
        ("breaker_disputed", np.array(sorted(disputed), dtype=np.intp), "reported a change dated before its last one"),
    ):
        if len(rows) > MAX_NAMED:
            text = f"{len(rows)} breakers have {trouble} ({_some(realtime, rows)}): check them and their gateway."
            yield InputAlarm(kind, "", text)
            continue
        for name, closed in zip(realtime.grid.breakers.id[rows], table.closed[rows], strict=True):
            # The position of a chattering breaker would rewrite the alarm at every change.
            taken = "" if kind == "breaker_chattering" else f" and is taken as {'closed' if closed else 'open'}"
            yield InputAlarm(kind, name, f"Breaker {name} has {trouble}{taken}: confirm its position on site.")


def unmatched_alarms(realtime: RealTimeState) -> Iterator[InputAlarm]:
    """One alarm for each kind of point."""
    for unmatched in realtime.unmatched:
        lost = [f"{name} {_state_words(unmatched, *entry[:2])}" for name, entry in unmatched.entries.items()]
        new = [name for name, known in zip(unmatched.new_ids, realtime.reported(unmatched), strict=True) if not known]
        text = (
            f"The new model has no {unmatched.kind} for what was last reported ({_listed(lost)}), and its new ones "
            f"have not been reported ({_listed(new)}): have SCADA report them, or go back to the old ids."
        )
        yield InputAlarm("state_unmatched", f"{unmatched.kind}s", text)


def _state_words(unmatched: Unmatched, state: int, flaw: object) -> str:
    if unmatched.kind == "relay":
        return f"in group {state}"
    if flaw not in (PointQuality.GOOD, PointQuality.STALE):
        return "in doubt"
    return channel_word(bool(state)) if unmatched.kind == "channel" else "closed" if state else "open"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more


def snapshot_alarms(realtime: RealTimeState, expected: Bools) -> Iterator[InputAlarm]:
    """The alarm for breakers missing from the first scan. No marker proves a scan whole, so they are counted."""
    total, mode = int(np.count_nonzero(expected)), realtime.options.expect_snapshot
    begun = np.count_nonzero(realtime.in_snapshot & realtime.grid.breakers.is_switchgear) >= min(
        SNAPSHOT_EVIDENCE, total / 2
    )
    missing = np.flatnonzero(expected & ~realtime.in_snapshot & np.isin(realtime.breakers.flaw, _NOT_HEARD))
    if len(missing) and (mode == "yes" or (mode == "auto" and begun)):
        text = (
            f"{len(missing)} of {total} breakers have not been reported since connecting ({_some(realtime, missing)}): "
            "request a full scan, and check the broker's queue limit."
        )
        yield InputAlarm("snapshot_incomplete", "", text)


_NOT_HEARD = (PointQuality.UNHEARD, PointQuality.STALE)


def _some(realtime: RealTimeState, rows: Ints) -> str:
    return ", ".join(realtime.grid.breakers.id[rows[:3]]) + (" and more" if len(rows) > 3 else "")


def _span(seconds: float) -> str:
    for unit, length_s in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.3g} {unit}" if unit == "years" else f"{seconds / length_s:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else f"{seconds:.1g} s"


def _time(epoch_s: float | None) -> str | None:
    return None if epoch_s is None else rfc3339(epoch_s)
