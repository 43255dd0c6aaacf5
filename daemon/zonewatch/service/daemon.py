"""The daemon: it puts the parts together, reloads them, and shuts them down."""

import asyncio
from collections.abc import Callable

import structlog

from zonewatch import __version__
from zonewatch.config.loading import load_grid
from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.messages.status import StatusMessage
from zonewatch.service import systemd
from zonewatch.service.clock import Clock
from zonewatch.service.jobs.monitor import Monitor
from zonewatch.service.jobs.site import Site
from zonewatch.service.logs import configure_logging
from zonewatch.service.mqtt.connection import broker_password, tls_context
from zonewatch.service.mqtt.link import Link
from zonewatch.service.mqtt.replies import Replies
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.requests import Requests
from zonewatch.service.storage.directory import StateDirectory
from zonewatch.service.tasks import until_first, woken
from zonewatch.service.workers.fast import FastStudies
from zonewatch.telemetry.topics import decode_id, topic_root

log = structlog.get_logger()

_TICK_S = 0.25
_STALLED_S = 30.0


class Daemon:
    def __init__(
        self, config: Config, grid: Grid, clock: Clock, read_config: Callable[[], Config] | None = None
    ) -> None:
        """`read_config` gives the configuration anew for a reload."""
        _check_credentials(config)
        self._read_config = read_config or (lambda: config)
        self.config, self.clock, self._started = config, clock, clock.timestamp()
        self.directory = StateDirectory(config, grid.name, lambda now: self.site.intake.checkpoint(now), clock)
        root = topic_root(config.broker.prefix, grid.name)
        self.publisher = Publisher(grid.name, root, config.alarms, self.directory, clock)
        self.concluded = asyncio.Event()
        self.link = Link(self, self.publisher)
        self.monitor = Monitor(Site(config, grid, self.publisher), self.link.forward, self.concluded)
        self.directory.restore(self.site.intake)
        self.site.settling.closed = self.site.study_input().closed
        self.publisher.report_storage()
        self.requests = Requests(lambda: self.site)
        self._replies = Replies(self.requests, self.publisher)
        self._request_root = root + "request/"
        self._record_root = topic_root(config.broker.scada_prefix, grid.name) + "record/"
        self._reload_asked, self._stop_asked = asyncio.Event(), asyncio.Event()
        self._ticked_at = self.clock.monotonic()
        self._next_status = 0.0
        self._announced = ""
        self.publisher.trouble("reload_failed", None)

    @property
    def site(self) -> Site:
        return self.monitor.site

    @property
    def is_alive(self) -> bool:
        return self.clock.monotonic() - self._ticked_at < _STALLED_S

    def why_not_ready(self) -> str | None:
        if not self.link.is_connected:
            return f"the broker is not connected: {self.link.reason}"
        if not self.monitor.screening.has_result:
            return "the first study is still running"
        if "screening" in self.publisher.failing:
            return "the screening fails"
        if self.site.security.evidence.screening_lag:
            return "the screening lags its inputs"
        # The first AC checks of a large grid take minutes. Meanwhile the state says so, and all else works.
        if self.site.security.evidence.ac_lag and self.publisher.alarms.book.present("screening_overdue"):
            return "the AC checks lag their inputs"
        if not self.link.hears_itself:
            return "the broker has not passed our status on"
        return "the broker denies some of our topics" if self.publisher.alarms.book.present("broker_denies") else None

    def stop(self) -> None:
        self._stop_asked.set()

    def reload(self) -> None:
        self._reload_asked.set()

    async def run(self) -> None:
        grid = self.site.grid
        log.info("starting", version=__version__, grid=grid.name, buses=len(grid.buses), relays=len(grid.relays))
        for note in grid.notes:
            log.info("about the model", note=str(note))
        systemd.notify("READY=1")
        try:
            await until_first(
                self._stop_asked.wait(),
                self.link.run(),
                self._watch(),
                self._replies.run(),
                self.directory.run(),
                self._tick(),
            )
        finally:
            systemd.notify("STOPPING=1")
            await self.monitor.checkpoint.save_all()
            await self.site.close()
            await self.directory.close(self.site.intake)
            log.info("stopped")

    def subscriptions(self) -> list[tuple[str, int]]:
        return [(self._request_root + "+", 1), (self._record_root + "+", 1), *self.site.intake.subscriptions]

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.startswith(self._request_root):
            self._replies.receive(topic.removeprefix(self._request_root), payload, retained)
            return
        now, metrics = self.clock.now(), self.publisher.metrics
        metrics.received.inc()
        metrics.last_message.set(now)
        self.directory.journal(now, topic, payload, retained)
        try:
            if not topic.startswith(self._record_root):
                self.monitor.receive(topic, payload, now, retained)
            elif payload and not retained:
                self.monitor.trips.receive(decode_id(topic.removeprefix(self._record_root)), payload)
        except Exception as error:
            self.publisher.rejected("invalid", f"{topic[:120]}: it could not be handled ({error!r})")

    def connected(self) -> None:
        self.monitor.connected()
        self.publish_status()

    def disconnected(self) -> None:
        self.monitor.disconnected()

    def publish_status(self) -> None:
        self._announced = self._state
        self._next_status = self.clock.monotonic() + self.config.service.heartbeat_s
        status = StatusMessage(
            ts=self.clock.timestamp(),
            state=self._state,
            version=__version__,
            started=self._started,
            heartbeat_s=self.config.service.heartbeat_s,
            revision=self.site.intake.revision,
            broker_connected=self.link.is_connected,
            inputs=self.site.intake.health(self.clock.now()),
            failing_studies=sorted(self.publisher.failing),
        )
        self.publisher.topics.summarise("status", status)

    @property
    def _state(self) -> str:
        return "online" if self._announced == "online" or self.monitor.screening.has_result else "starting"

    async def _tick(self) -> None:
        while True:
            self._ticked_at = self.clock.monotonic()
            self.publisher.tick()
            self.link.tick()
            self.directory.reserve_revisions(self.site.intake.revision)
            self.publisher.report_storage()
            if self._ticked_at >= self._next_status or self._state != self._announced:
                self.publish_status()
            trouble = self.why_not_ready()
            self.publisher.metrics.ready.set(trouble is None)
            systemd.notify("WATCHDOG=1", f"STATUS={trouble or 'watching'}")
            await self.clock.sleep(_TICK_S if self._announced == "online" else 0.02)

    async def _watch(self) -> None:
        """Run the monitor, and swap it for a new one when a reload has succeeded."""
        while True:
            ready: list[Site] = []
            await until_first(self.monitor.run(), self._await_reload(ready))
            old, new = self.site, ready[0]
            new.intake.take_over(old.intake, self.clock.now())
            new.settling.closed = new.study_input().closed
            self.config, self.monitor = new.config, Monitor(new, self.link.forward, self.concluded)
            configure_logging(new.config.service)
            self.directory.configure(new.config.service)
            self.publisher.alarms.configure(new.config.alarms)
            if _hears_otherwise(old, new):
                self.link.redial()
            elif self.link.is_connected:
                self.monitor.connected()
            self._reloaded(None)
            await old.close()

    async def _await_reload(self, ready: list[Site]) -> None:
        while not ready:
            await woken(self._reload_asked)
            systemd.notify_reloading(self.clock.monotonic())
            try:
                ready.append(await self._new_site())
            except Exception as error:
                self._reloaded(str(error) if isinstance(error, InputError) else repr(error))

    async def _new_site(self) -> Site:
        """Load the new configuration and model, and test them with one study. The old site runs on meanwhile."""
        config = await asyncio.to_thread(self._read_config)
        grid = await asyncio.to_thread(load_grid, config)
        _check_credentials(config)
        if fixed := _needs_restart(self.config, self.site.grid, config, grid):
            raise InputError(Problem(f"{', '.join(fixed)} can change only with a restart"))
        site = await asyncio.to_thread(Site, config, grid, self.publisher)
        try:
            result = await site.fast.call(FastStudies.study, site.study_input())
            for study, error in result.attempts.failures.items():
                if study not in self.publisher.failing:
                    raise InputError(f"the {study} study fails on the new model: {error}")
        except BaseException:
            await site.close()
            raise
        return site

    def _reloaded(self, refusal: str | None) -> None:
        text = None
        if refusal:
            log.error("reload refused", reason=refusal)
            text = f"The reload was refused ({refusal.splitlines()[0][:300]}), so the old model is in use: correct it."
        else:
            log.info("reloaded")
        self.publisher.trouble("reload_failed", text)
        self.publisher.metrics.reload_ok.set(refusal is None)
        systemd.notify("READY=1")


def _check_credentials(config: Config) -> None:
    broker_password(config.broker)
    tls_context(config.broker)


def _needs_restart(old: Config, old_grid: Grid, new: Config, new_grid: Grid) -> list[str]:
    pairs = {
        "the grid's name": (old_grid.name, new_grid.name),
        "broker.prefix": (old.broker.prefix, new.broker.prefix),
        "broker.scada_prefix": (old.broker.scada_prefix, new.broker.scada_prefix),
        "[http]": (old.http, new.http),
        "service.state_dir": (old.service.state_dir, new.service.state_dir),
    }
    return [name for name, (before, after) in pairs.items() if before != after]


def _hears_otherwise(old: Site, new: Site) -> bool:
    """Whether a reload needs a new connection: for other settings or topics, or new points' retained states."""
    before, after = ((site.config.broker, site.config.telemetry, site.intake.subscriptions) for site in (old, new))
    new_relays = new.intake.realtime.groups.index.keys() - old.intake.realtime.groups.index.keys()
    return before != after or bool(new_relays) or not new.grid.breakers.index.keys() <= old.grid.breakers.index.keys()
