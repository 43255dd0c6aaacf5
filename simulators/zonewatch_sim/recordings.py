"""A journal, made ready for another daemon: under another name, and translated where a point map read it."""

from collections.abc import Iterable, Iterator

from zonewatch.grid.model import Grid
from zonewatch.telemetry.checkpoint import describe, state_report
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.journal import JournalEntry, JournalHeader
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.receipts import Receipt
from zonewatch.telemetry.topics import encode_id, topic_root
from zonewatch_sim.traffic import Traffic

TICK_S = 0.25
MAX_TICKS = 400
"""Per gap in the journal. Longer gaps get longer ticks."""


def renamed(
    lines: Iterable[JournalHeader | JournalEntry], name: str | None, prefix: str | None, usual_prefix: str
) -> Iterator[tuple[JournalEntry, bool]]:
    """Each entry, with `name` and `prefix` where given, and whether it is the grid's own or a gateway's.

    A file without a header was written by hand, so all its topics are meant.
    """
    header = None
    for line in lines:
        if isinstance(line, JournalHeader):
            header = line
            continue
        old_prefix = header.prefix if header else usual_prefix
        level, _, path = line.topic.removeprefix(old_prefix + "/").partition("/")
        if line.topic.startswith(old_prefix + "/") and path and (header is None or level == encode_id(header.name)):
            yield line._replace(topic=f"{prefix or old_prefix}/{encode_id(name) if name else level}/{path}"), True
        else:
            yield line, header is None


def translated(
    entries: Iterable[JournalEntry], grid: Grid, options: TelemetryOptions, prefix: str
) -> Iterator[JournalEntry]:
    """What an intake makes of the entries on the recording's own clock, as native messages.

    Times inside a gateway's payloads cannot be moved to the present, and a Sparkplug session cannot be resumed.
    """
    reader = None
    for entry in entries:
        reader = reader or _Translator(grid, options, prefix, entry.time)
        yield from reader.wait_until(entry.time)
        if entry.topic.startswith(topic_root(prefix, grid.name) + "record/"):
            yield entry
        else:
            yield from reader.news(reader.intake.receive(entry.topic, entry.payload, entry.time, entry.retained))


class _Translator:
    def __init__(self, grid: Grid, options: TelemetryOptions, prefix: str, now: float) -> None:
        self.intake = Intake(grid, options, prefix, now)
        self._traffic, self._names, self._now = Traffic(grid.name, prefix), grid.breakers.id, now
        self._told = self.intake.observe(now)

    def wait_until(self, time: float) -> Iterator[JournalEntry]:
        step_s = max(TICK_S, (time - self._now) / MAX_TICKS)
        while self._now + step_s < time:
            self._now += step_s
            yield from self.news(self.intake.tick(self._now))
        self._now = time

    def news(self, receipt: Receipt) -> Iterator[JournalEntry]:
        if self.intake.revision == self._told.revision:
            return
        rows = [switching.breaker for switching in receipt.switchings]
        if len(set(rows)) < len(rows):  # A trip and its reclose in one batch leave no trace in the state.
            for row, closed, _ in receipt.switchings:
                kind, word = state_report(self.intake.realtime.grid, row, closed)
                topic = f"{self._traffic.root}{kind}/{encode_id(self._names[row])}"
                yield JournalEntry(self._now, topic, b'{"state":"%s"}' % word.encode())
        before, self._told = self._told, self.intake.observe(self._now)
        for path, payload in describe(self.intake.realtime, before):
            yield JournalEntry(self._now, self._traffic.root + path, payload)
