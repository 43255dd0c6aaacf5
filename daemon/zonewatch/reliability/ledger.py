"""The log of real interruptions and their indices, by IEEE 1366.

Each load is followed by itself, so restoration in steps needs no rule of its own. An interruption belongs to the day on
which it began. One of at most five minutes is momentary; momentary ones within five minutes of the first are one event,
which is not counted if it ends in a sustained interruption.

Of an interruption that began or ended while nobody watched, only the part that is known is booked. One that is there
before and after such a gap is taken to have lasted through it. Both are marked as uncertain, with the time in doubt.
"""

from datetime import UTC, date, datetime, time, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, ValidationError

from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.reliability.days import HISTORY_YEARS, Day, StoredModel, indices, major_event_threshold
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.supply import loads_out

LOADS_NAMED = 20
LAST_TIME_S = 2e11
"""Times beyond this are not dates in every time zone."""


class _Outage(StoredModel):
    start_s: float = Field(ge=0, le=LAST_TIME_S)
    customers: int
    load_kw: float
    served: int = Field(gt=0)
    uncertain: bool = False
    unseen_s: float = 0.0


class _Event(StoredModel):
    """A momentary event that has been booked, and may yet turn out to lead to a lockout."""

    start_s: float = Field(ge=0, le=LAST_TIME_S)
    customers: int


class _Book(StoredModel):
    version: Literal[1]
    first_s: float | None = Field(None, ge=0, le=LAST_TIME_S)
    seen_s: float = Field(0.0, ge=0, le=LAST_TIME_S)
    served: int = 0
    out: dict[str, _Outage] = Field(default_factory=dict)
    events: dict[str, _Event] = Field(default_factory=dict)
    days: dict[date, Day] = Field(default_factory=dict)
    unwatched_s: dict[int, float] = Field(default_factory=dict)
    """By year."""


class Ledger:
    def __init__(self, options: ReliabilityOptions) -> None:
        self._options = options
        self._zone: tzinfo = UTC if options.time_zone == "UTC" else ZoneInfo(options.time_zone)
        self._book = _Book(version=1)
        self._watching = False

    def observe(self, time_s: float, snapshot: Snapshot) -> None:
        """The grid is as in the snapshot from this time on. A time before the last one counts as the last one."""
        book, loads = self._book, snapshot.grid.loads
        time_s = max(time_s, book.seen_s)
        gap_s = 0.0 if self._watching or book.first_s is None else time_s - book.seen_s
        counted = loads.in_service & (loads.customers > 0)
        dark = {loads.id[row]: row for row in np.flatnonzero(counted & loads_out(snapshot)).tolist()}
        if not self._watching:
            self._note_gap(time_s, gap_s)
        for name in [name for name in book.out if name not in dark]:
            outage = book.out.pop(name)
            outage.uncertain |= name not in loads.index or not counted[loads.index[name]]
            self._enter(book.days, book.events, name, outage, time_s - gap_s)
        book.served = int(loads.customers[counted].sum())
        for name, row in dark.items():
            if name not in book.out:
                book.out[name] = _Outage(
                    start_s=time_s,
                    customers=int(loads.customers[row]),
                    load_kw=1e3 * max(float(snapshot.p_mw.loads[row]), 0.0),
                    served=book.served,
                    uncertain=gap_s > 0 or book.first_s is None,
                    unseen_s=gap_s,
                )
        self._forget(time_s)
        book.first_s = time_s if book.first_s is None else book.first_s
        book.seen_s, self._watching = time_s, True

    def pause(self, time_s: float) -> None:
        """Nothing is known from this time until the next observation."""
        self._book.seen_s, self._watching = self._known_until(time_s), False

    def export(self, now_s: float) -> dict[str, Any]:
        return self._book.model_dump(mode="json") | {"seen_s": self._known_until(now_s)}

    def restore(self, data: Any) -> None:
        try:
            self._book, self._watching = _Book.model_validate(data), False
        except ValidationError as error:
            first = error.errors()[0]
            rule = f"the stored ledger of interruptions is damaged, or from a later version ({first['msg']})"
            raise InputError(Problem(rule, place=".".join(map(str, first["loc"])))) from None

    def summary(self, now_s: float) -> dict[str, Any]:
        """Interruptions that still last count as far as they have come, once they are sustained."""
        book, now_s = self._book, max(now_s, self._book.seen_s)
        today, days = self._date(now_s), self._days_so_far(self._known_until(now_s))
        threshold_h, basis = major_event_threshold(days, today, self._options)
        year = {when: day for when, day in days.items() if when.year == today.year}
        major = sorted(when for when, day in year.items() if threshold_h is not None and day.saidi_h > threshold_h)
        ordinary = [day for when, day in year.items() if when not in major]
        new_year_s, last_year_s = self._new_year_s(today.year), self._new_year_s(today.year - 1)
        year_h, last_year_h = self._booked_h(new_year_s, now_s), self._booked_h(last_year_s, new_year_s)
        last_year = [day for when, day in days.items() if when.year == today.year - 1]
        paused_h = 0.0 if self._watching else self._booked_h(max(book.seen_s, new_year_s), now_s)
        summary = {
            "watching": self._watching,
            "customers": book.served,
            "customers_out": sum(outage.customers for outage in book.out.values()),
            "loads_out": sorted(book.out, key=lambda name: -book.out[name].customers)[:LOADS_NAMED],
            "out_since_s": min((outage.start_s for outage in book.out.values()), default=None),
            "year": today.year,
            "today": indices([year[today]] if today in year else [], self._booked_h(self._midnight_s(today), now_s)),
            "year_to_date": indices(year.values(), year_h),
            "without_major_events": None if threshold_h is None else indices(ordinary, year_h),
            "previous_year": indices(last_year, last_year_h) if last_year_h else None,
            "major_event_days": [when.isoformat() for when in major],
            "major_event_threshold_h": threshold_h,
            "major_event_basis": basis,
            "unwatched_h": book.unwatched_s.get(today.year, 0.0) / 3600 + paused_h,
        }
        return summary | {"text": _sentence(summary) if book.first_s is not None else "Nothing is booked yet."}

    def _known_until(self, now_s: float) -> float:
        return max(now_s, self._book.seen_s) if self._watching else self._book.seen_s

    def _days_so_far(self, until_s: float) -> dict[date, Day]:
        book = self._book
        lasting = {name: out for name, out in book.out.items() if until_s - out.start_s > self._options.momentary_s}
        touched = {self._date(entry.start_s) for entries in (lasting, book.events) for entry in entries.values()}
        days = book.days | {when: book.days[when].model_copy(deep=True) for when in touched & book.days.keys()}
        events = dict(book.events)
        for name, outage in lasting.items():
            self._enter(days, events, name, outage, until_s)
        return days

    def _enter(
        self, days: dict[date, Day], events: dict[str, _Event], name: str, outage: _Outage, end_s: float
    ) -> None:
        """Book one interruption of one load."""
        when, customers, duration_s = self._date(outage.start_s), outage.customers, end_s - outage.start_s
        if when not in days:
            days[when] = Day(served=outage.served)
        day, event = days[when], events.get(name)
        if event and outage.start_s - event.start_s > self._options.momentary_s:
            event = None
        if outage.uncertain:
            day.uncertain += customers
            day.uncertain_customer_s += customers * outage.unseen_s
        if duration_s <= self._options.momentary_s:
            day.momentary += customers
            if event is None:
                day.momentary_events += customers
                events[name] = _Event(start_s=outage.start_s, customers=customers)
            return
        day.sustained += customers
        day.customer_s += customers * duration_s
        day.ens_kwh += outage.load_kw * duration_s / 3600
        day.hit[name] = customers
        if event and (booked := days.get(self._date(events.pop(name).start_s))):
            booked.momentary_events = max(booked.momentary_events - event.customers, 0)

    def _note_gap(self, time_s: float, gap_s: float) -> None:
        book = self._book
        if gap_s > 0:
            for outage in book.out.values():
                outage.uncertain, outage.unseen_s = True, outage.unseen_s + gap_s
            for year in range(self._date(book.seen_s).year, self._date(time_s).year + 1):
                within_s = min(time_s, self._new_year_s(year + 1)) - max(book.seen_s, self._new_year_s(year))
                book.unwatched_s[year] = book.unwatched_s.get(year, 0.0) + within_s

    def _forget(self, time_s: float) -> None:
        """Keep the days that the threshold needs, and the names of loads for this year and the last."""
        book, year = self._book, self._date(time_s).year
        book.events = {
            name: event
            for name, event in book.events.items()
            if name in book.out or time_s - event.start_s <= self._options.momentary_s
        }
        if year != self._date(book.seen_s).year or not self._watching:
            book.days = {when: day for when, day in book.days.items() if when.year >= year - HISTORY_YEARS}
            book.unwatched_s = {when: seconds for when, seconds in book.unwatched_s.items() if when >= year - 1}
            for when, day in book.days.items():
                if when.year < year - 1:
                    day.hit.clear()

    def _booked_h(self, start_s: float, end_s: float) -> float:
        """The hours of a period that lie after the book was opened."""
        first_s = self._book.first_s
        return 0.0 if first_s is None else max(end_s - max(start_s, first_s), 0.0) / 3600

    def _date(self, time_s: float) -> date:
        return datetime.fromtimestamp(time_s, self._zone).date()

    def _midnight_s(self, day: date) -> float:
        return datetime.combine(day, time(), self._zone).timestamp()

    def _new_year_s(self, year: int) -> float:
        return self._midnight_s(date(year, 1, 1))


def _sentence(summary: dict[str, Any]) -> str:
    year, out, served = summary["year_to_date"], summary["customers_out"], summary["customers"]
    if summary["watching"]:
        text = f"{out:,} of {served:,} customers are out" if out else f"All {served:,} customers have supply"
    else:
        text = f"Supply is not being watched ({out:,} of {served:,} customers were out when last seen)"
    text += f"; so far in {summary['year']} SAIFI is {year['saifi']:.3f} and SAIDI {60 * year['saidi_h']:.1f} min"
    if summary["major_event_days"]:
        ordinary = summary["without_major_events"]
        text += f" ({ordinary['saifi']:.3f} and {60 * ordinary['saidi_h']:.1f} min without major event days)"
    if uncertain := year["uncertain_customer_interruptions"]:
        text += f", with {uncertain:,} customer interruptions that were not watched from start to end"
    return text + "."
