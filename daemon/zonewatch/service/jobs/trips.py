"""The job that raises trip alarms, and attaches the fault records that explain them."""

import asyncio
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import structlog

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.faults.records.folder import RecordFolder
from zonewatch.grid.labels import line_label, line_sections
from zonewatch.inputs.errors import InputError
from zonewatch.messages.record import RecordMessage
from zonewatch.messages.wording import sentence
from zonewatch.service.jobs.site import Site
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.slow import SlowStudies
from zonewatch.telemetry.points import is_at_tap
from zonewatch.telemetry.topics import encode_id

log = structlog.get_logger()

MAX_RECORDS_WAITING = 16
MAX_RECORDS_KEPT = 50
_ON_THE_LINE = ("located", "unlocated")
_SAME_FAULT_S = 60.0
"""Records from different relays of a line that arrive within this time are taken to be of one fault."""
_SHOWN_S = 600.0
"""How long a record stays an alarm where its line is in service, and how long it waits for its line to open."""


class TripJob:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._waiting: deque[tuple[str, bytes | Path]] = deque()
        self._arrived = asyncio.Event()
        self._open: dict[str, AlarmCondition] | None = None
        self._refused: dict[str, tuple[float, str]] = {}
        self.records: dict[str, dict[str, Any]] = site.publisher.store.get("record")
        """The latest of each line: `review`, `waveforms`, when it was `received`, and its `stage`."""

    def receive(self, relay: str, record: bytes | Path) -> None:
        if is_at_tap(self._site.grid, relay):
            log.info("record passed over, since its line end has no breaker and no relay", relay=relay)
        elif relay not in self._site.grid.relays.index:
            self._refuse("", "unknown_id", f"the grid has no relay {relay[:100]!r}")
        elif len(self._waiting) >= MAX_RECORDS_WAITING and isinstance(record, bytes):
            self._refuse(relay, "rate_limit", f"{MAX_RECORDS_WAITING} records are waiting already")
        else:
            self._waiting.append((relay, record))
            self._arrived.set()

    def opened(self, trips: list[AlarmCondition]) -> None:
        self._open = {trip.element: trip for trip in trips}
        self.tick()

    def tick(self) -> None:
        site, now = self._site, self._site.clock.now()
        self._refused = {relay: entry for relay, entry in self._refused.items() if now < entry[0] + _SHOWN_S}
        refusals = [condition("bad_record", relay, text) for relay, (_, text) in self._refused.items()]
        site.publisher.alarms.report("records", refusals)
        if self._open is None:
            return
        found = dict(self._open)
        shown = {it.condition.element for it in site.publisher.alarms.book.alarms.values() if "trips" in it.sources}
        for line, kept in self.records.items():
            # A record explains one outage: the one that stands when it arrives, or that follows soon.
            if line in found:
                stage = "attached" if kept["stage"] != "past" else "past"
            else:
                stage = "new" if kept["stage"] == "new" and now < kept["received"] + _SHOWN_S else "past"
            if stage != kept["stage"]:
                kept["stage"] = stage
                site.publisher.store.put("record", line, kept)
            faulted = kept["review"]["fault_type"] and kept["review"]["status"] in _ON_THE_LINE
            # Until the topology has settled, it is not known whether the line stayed out.
            known = line in shown or site.settling.at_rest(site.clock.monotonic())
            if stage == "attached" or (stage == "new" and faulted and known):
                found[line] = self._explained(line, kept["review"], found.get(line), faulted)
        site.publisher.alarms.report("trips", found.values(), site.cause)

    def faulted_lines(self) -> list[str]:
        """The branches on which the records of standing trips put a fault: any section of such a line."""
        grid, index = self._site.grid, self._site.grid.branches.index
        attached = {line: kept["review"] for line, kept in self.records.items() if kept["stage"] == "attached"}
        lines = [index[line] for line, review in attached.items() if review["status"] in _ON_THE_LINE and line in index]
        return [name for line in lines for name in grid.branches.id[line_sections(grid, line)].tolist()]

    def record_of(self, branch: str) -> dict[str, Any] | None:
        """The latest record of the line that this branch is a section of."""
        grid = self._site.grid
        if branch not in grid.branches.index:
            return None
        return self.records.get(grid.branches.id[line_sections(grid, grid.branches.index[branch])[0]])

    async def run(self) -> None:
        await until_first(self._review(), self._watch_folder())

    def _explained(
        self, line: str, review: dict[str, Any], trip: AlarmCondition | None, faulted: bool
    ) -> AlarmCondition:
        grid = self._site.grid
        label = sentence(line_label(grid, grid.branches.index[line]))
        text = f"{label} {'has tripped' if trip else 'had a fault and is in service'}: {review['text']}"
        trip = trip or condition("trip", line, text, revision=self._site.intake.revision)
        return replace(
            trip, text=text, priority="medium" if faulted else "low", details=trip.details | {"record": review}
        )

    async def _review(self) -> None:
        site = self._site
        for line in self.records.keys() - site.grid.branches.index.keys():
            self._forget(line)
        while True:
            while self._waiting:
                relay, record = self._waiting.popleft()
                with site.publisher.study("record"):
                    try:
                        self._keep(relay, *await site.slow.call(SlowStudies.review, site.study_input(), relay, record))
                    except InputError as error:
                        self._refuse(relay, "invalid", str(error.problems[0]))
            await woken(self._arrived)

    def _keep(self, relay: str, review: dict[str, Any], waveforms: dict[str, Any]) -> None:
        grid, publisher = self._site.grid, self._site.publisher
        line = grid.branches.id[line_sections(grid, grid.relay_branch[grid.relays.index[relay]])[0]]
        message = RecordMessage(**review, element=line, ts=publisher.clock.timestamp())
        publisher.topics.send(f"record/{encode_id(relay)}", message)
        log.info("record analysed", relay=relay, text=review["text"])
        self._refused.pop(relay, None)
        old = self.records.get(line)
        if old is None or not _tells_more(old, review, self._site.clock.now()):
            kept = {"review": review, "waveforms": waveforms, "received": self._site.clock.now(), "stage": "new"}
            self.records[line] = kept
            publisher.store.put("record", line, kept)
        worth = {name: (kept["stage"] != "past", kept["received"]) for name, kept in self.records.items()}
        for name in sorted(worth, key=worth.__getitem__)[:-MAX_RECORDS_KEPT]:
            self._forget(name)
        self.tick()

    def _forget(self, line: str) -> None:
        del self.records[line]
        self._site.publisher.store.put("record", line, None)

    def _refuse(self, relay: str, reason: str, why: str) -> None:
        self._site.publisher.rejected(reason, f"record of {relay or 'an unknown relay'}: {why}")
        text = f"A fault record{f' of relay {relay}' if relay else ''} cannot be used ({why[:300]}): fetch it again."
        self._refused[relay] = self._site.clock.now(), text

    async def _watch_folder(self) -> None:
        options = self._site.config.records
        if options.folder is None:
            await asyncio.Event().wait()
            return
        folder = await asyncio.to_thread(RecordFolder, options.folder)
        while True:
            await self._site.clock.sleep(options.poll_s)
            try:
                for relay, path in await asyncio.to_thread(folder.poll):
                    self.receive(relay, path)
                if not folder.reachable:
                    raise OSError(f"{options.folder} cannot be listed")
            except (OSError, InputError) as error:
                text = f"The folder of fault records cannot be read ({error}): restore it."
                self._refused[""] = self._site.clock.now(), text


def _tells_more(kept: dict[str, Any], review: dict[str, Any], now: float) -> bool:
    """Whether a line's kept record says more than a new one. On a tee, only the faulted leg's relay can locate."""
    old = kept["review"]
    if kept["stage"] == "past":
        return False
    if old["fault_type"] and not review["fault_type"]:
        return True
    same_fault = old["relay"] != review["relay"] and now - kept["received"] < _SAME_FAULT_S
    return bool(same_fault and old["status"] == "located" and review["status"] != "located")
