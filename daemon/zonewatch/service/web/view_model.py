"""The view model that all pages share. Each part is worked out when it is first asked for after a change."""

from collections.abc import Callable
from typing import Any

from zonewatch import __version__
from zonewatch.service.daemon import Daemon
from zonewatch.service.web.board import Board
from zonewatch.service.web.diagram import Diagrams
from zonewatch.service.web.throttle import Throttle

TOPICS = ("security", "redispatch", "restoration", "reliability")
_ON_THE_BOARD = ("alarm/", "advisory/", "record/", "redispatch", "restoration")


class ViewModel:
    def __init__(self, daemon: Daemon, is_writable: bool) -> None:
        self._daemon, self._is_writable = daemon, is_writable
        self.changes = int(1000 * daemon.clock.now())
        """It rises with each change of an alarm or of advice. It starts from the time, so a restart renews it too."""
        self.on_news: Callable[[], None] = lambda: None
        self.throttle = Throttle(self._is_result_due, daemon.clock)
        self._diagrams: Diagrams | None = None
        self._board: Board | None = None

    def hear(self, topic: str) -> None:
        """Mark what a message makes outdated. It runs for every message, so it does no other work."""
        if topic.startswith(_ON_THE_BOARD):
            self.changes += 1
            self._board = None
        elif topic == "security":
            self.throttle.result_published()
        elif topic not in TOPICS:
            return
        self.on_news()

    def _is_result_due(self) -> bool:
        security = self._daemon.publisher.security
        return security is not None and security.revision < self._daemon.site.intake.topology_revision

    @property
    def diagrams(self) -> Diagrams:
        if self._diagrams is None or self._diagrams.site is not self._daemon.site:
            self._diagrams, self._board = Diagrams(self._daemon.site, self.throttle, lambda: self.changes), None
            self.changes += 1
        return self._diagrams

    @property
    def board(self) -> Board:
        index = self.diagrams.index
        if self._board is None:
            self._board = Board(self._daemon.publisher, index)
        return self._board

    def payloads(self) -> dict[str, str]:
        """The topics that every page shows, as they were published."""
        return {topic: self._daemon.publisher.topics.payloads.get(topic, "null") for topic in TOPICS}

    def overview(self) -> dict[str, Any]:
        daemon = self._daemon
        judged = daemon.monitor.advising.judged
        return self.board.summary | {
            "ts": daemon.clock.timestamp(),
            "grid": daemon.site.grid.name,
            "version": __version__,
            "writable": self._is_writable,
            "longest_shelve_h": daemon.config.alarms.max_shelve_h,
            "trouble": daemon.why_not_ready() if daemon.is_alive else "the daemon has stalled",
            "inputs": daemon.monitor.health.data(),
            "topology_revision": daemon.site.intake.topology_revision,
            "advice_revision": judged.revision if judged else None,
            "changes": self.changes,
        }
