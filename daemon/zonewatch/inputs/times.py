"""Dates and times as people and spreadsheets write them. A time without a zone is UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|[\sT,_]+)(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*([AP]M)?\s*(Z|UTC|GMT)?\s*([-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_EPOCH = re.compile(r"(?:\d{9,10}|\d{13})(?:[.,]\d+)?")
_MILLISECONDS_FROM = 1e11


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """What a column's dates show of their order, as 25/12/2024 does; None where they show nothing, or both."""
    dates = [found for cell in cells if (found := _YEAR_LAST.match(cell))]
    day_first, month_first = any(int(d[1]) > 12 for d in dates), any(int(d[3]) > 12 for d in dates)
    return day_first if day_first != month_first else None


class AmbiguousDateError(ValueError):
    """A date that can be read in more than one way."""


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """ISO 8601, epoch seconds or milliseconds, or a date in figures or English. Raises ValueError with the rule."""
    moment = parse_written_time(text, day_first)
    return moment.replace(tzinfo=UTC)


def parse_written_time(text: str, day_first: bool | None = None) -> datetime:
    """As `parse_time`, but only a time that names its zone is in UTC: any other has no zone."""
    text = text.strip()
    try:
        if len(text) < 80:
            moment = _parse(text, day_first)
            return moment.astimezone(UTC) if moment.tzinfo else moment
    except AmbiguousDateError as error:
        raise AmbiguousDateError(f"{text!r} is ambiguous: {error}. Write it as 2024-12-31 23:59:00") from None
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text[:40]!r} is not a date and time. Write it as 2024-12-31 23:59:00")


def _parse(text: str, day_first: bool | None) -> datetime:
    if _EPOCH.fullmatch(text):
        count = float(text.replace(",", "."))
        return datetime.fromtimestamp(count / 1000 if count >= _MILLISECONDS_FROM else count, UTC)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        clock = _CLOCK.search(text)
    year, month, day = _date(text[: clock.start()] if clock else text, day_first)
    if not clock:
        return datetime(year, month, day)
    hour, minute, second, fraction, half, utc, offset = clock.groups()
    zone = offset or ("Z" if utc else "")
    if half and not 1 <= int(hour) <= 12:
        raise ValueError
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    moment = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hours:02}:{minute}:{second or '00'}{zone}")
    return moment + timedelta(seconds=float(fraction.replace(",", ".")) if fraction else 0)


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if found := _YEAR_FIRST.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3])
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        if found[2] == "-" and len(found[4]) == 2:
            raise AmbiguousDateError("it may have its year first or last")
        if day_first is None:
            if first != second and max(first, second) <= 12 and found[2] != ".":
                raise AmbiguousDateError("it may have its day or its month first")
            day_first = second <= 12
        return (_year(found[4]), second, first) if day_first else (_year(found[4]), first, second)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text)).lower()
    (word,), (day, year) = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    (month,) = [number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(word) and len(word) > 2]
    return (int(day), month, int(year)) if len(day) == 4 else (_year(year), month, int(day))


def _year(digits: str) -> int:
    """Two digits are read as POSIX does: 69 to 99 are of the last century."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)
