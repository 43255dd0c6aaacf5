"""The whole daemon on virtual time, in the test's own thread: waiting costs nothing, and every run is the same.

The broker and the workers' processes are replaced by stand-ins. tests/end_to_end has the real ones.
"""

import asyncio
import pickle
import selectors
from contextlib import ExitStack, asynccontextmanager
from unittest.mock import patch

from paho.mqtt.client import topic_matches_sub

from tests.support.live import ScadaScript
from zonewatch.config.loading import load_config, load_grid
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon

EPOCH_S = 1_780_000_000.0
PATIENCE_S = 120.0


class _SkippingSelector(selectors.SelectSelector):
    """Where an event loop would wait, this moves the time on."""

    elapsed_s = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and none for a timer"
        self.elapsed_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._skipping = _SkippingSelector()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.elapsed_s

    def run_in_executor(self, _executor, work, *arguments):
        async def at_once():
            return work(*arguments)

        return self.create_task(at_once())


class VirtualClock(Clock):
    def __init__(self, loop):
        self._loop = loop

    def now(self):
        return EPOCH_S + self._loop.time()

    def monotonic(self):
        return self._loop.time()


def run_virtually(test):
    """Run `await test(clock)` on virtual time."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(test(VirtualClock(runner.get_loop())))


def _copied(value):
    return pickle.loads(pickle.dumps(value))


class _LocalProcess:
    """A worker whose calls take 10 ms or what `durations_s` says, or last while their method is in `stalled`."""

    alive = True

    def __init__(self, hosted, stalled, durations_s):
        self._hosted, self._stalled, self._durations_s = hosted, stalled, durations_s

    async def call(self, method, arguments, named, _limit_s):
        result = _copied(getattr(self._hosted, method)(*_copied(arguments), **_copied(named)))
        await asyncio.sleep(self._durations_s.get(method, 0.01))
        while method in self._stalled:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return result

    def send_signal(self, _number):
        pass

    async def stop(self):
        pass


class _Connection:
    """The daemon's client of the site's broker."""

    def __init__(self, site, on_message):
        self._site, self._on_message, self._filters = site, on_message, set()

    def deliver(self, topic, payload, retained=False):
        if any(topic_matches_sub(wanted, topic) for wanted in self._filters):
            self._site.loop.call_soon(self._on_message, topic, payload, retained)

    async def subscribe(self, wanted, _qos=0):
        filters = [wanted] if isinstance(wanted, str) else [topic for topic, _ in wanted]
        self._filters.update(filters)
        for topic, payload in self._site.retained.items():
            if any(topic_matches_sub(it, topic) for it in filters):
                self.deliver(topic, payload, retained=True)
        return [1] * len(filters)

    async def unsubscribe(self, filters):
        self._filters.difference_update(filters)

    async def publish(self, topic, payload, qos=0, retain=False, **_):
        self._site.route(topic, payload, retain)

    @property
    async def messages(self):
        yield await asyncio.Event().wait()


class VirtualSite(ScadaScript):
    """A daemon for the grid "test", and its SCADA. Time passes only in `advance` and in the waits. `config` is TOML."""

    def __init__(self, folder, grid, config="", settle_s=0.0):
        super().__init__()
        self.config, self.retained, self.stalled = folder / "site.toml", {}, set()
        self.durations_s = {}
        self.config.write_text(config)
        flags = {"grid": {"name": "test"}, "service": {"state_dir": folder / "state", "settle_s": settle_s}}
        self._read_config = lambda: load_config(self.config, grid, flags)
        self._stack, self._connection = ExitStack(), None
        self.loop = self._stack.enter_context(asyncio.Runner(loop_factory=VirtualLoop)).get_loop()
        self.clock = VirtualClock(self.loop)

    def start(self, wait=True):
        config = self._read_config()
        self.daemon = Daemon(config, load_grid(config), self.clock, self._read_config)
        self._running = self.loop.create_task(self.daemon.run())
        if wait:
            self.wait("status", state="online")

    def stop(self):
        self.daemon.stop()
        self.loop.run_until_complete(self._running)

    def advance(self, duration_s):
        self.loop.run_until_complete(asyncio.wait([self._running], timeout=duration_s))
        assert not self._running.done(), self._running.result()

    def until(self, condition, what="the condition"):
        deadline = self.clock.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert self.clock.monotonic() < deadline, f"gave up waiting for {what}"
            self.advance(0.01)
        return value

    def route(self, topic, payload, retain=False):
        payload = payload.encode() if isinstance(payload, str) else payload
        if retain:
            self.retained[topic] = payload
        if topic.startswith(self.root):
            self.hear(topic, payload)
        if self._connection:
            self._connection.deliver(topic, payload)

    @asynccontextmanager
    async def _open_client(self, _options, *, on_message, **_):
        self._connection = _Connection(self, on_message)
        yield self._connection

    async def _start_process(self, build, *arguments, **_):
        return _LocalProcess(build(*arguments), self.stalled, self.durations_s)

    def __enter__(self):
        with self._stack as stack:
            stack.enter_context(patch("zonewatch.service.mqtt.link.open_client", self._open_client))
            stack.enter_context(patch("zonewatch.service.workers.process.WorkerProcess.start", self._start_process))
            self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, failed, *_):
        with self._stack:
            self.stop()
        if not failed:
            self.check_models()
