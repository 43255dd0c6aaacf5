"""A broker, a daemon and a SCADA for the page to watch."""

import http.client
import json
from contextlib import closing, contextmanager
from dataclasses import dataclass

from tests.support.broker import Broker, wait_until
from tests.support.live import LiveDaemon, Scada
from zonewatch.grid.model import Grid
from zonewatch.grid.readers import read_grid

TOKEN = "sésame-ouvre-toi"
SIGNED = {"Authorization": f"Bearer {TOKEN}".encode()}


@dataclass
class Room:
    grid: Grid
    broker: Broker
    daemon: LiveDaemon
    scada: Scada

    def switch(self, *lines):
        """Report every breaker, with just these lines open, and wait for the alarms to follow."""
        self.scada.scan(self.grid, lines)
        breakers = set(self.grid.breakers.id[self.grid.breakers.resolve(lines)])
        self.scada.wait("security", lambda it: set(it["open_breakers"]) == breakers)

        def tripped():
            return {it["element"] for it in self.scada.below("alarm").values() if it["kind"] == "trip"}

        wait_until(lambda: tripped() == set(lines), f"trip alarms for {lines}")

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.daemon.port, timeout=60))

    def ask(self, path, body=None, **headers):
        """The status and the body of the answer. With a body it is a POST."""
        payload = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        with self.connect() as connection:
            connection.request("GET" if body is None else "POST", path, payload, headers)
            answer = connection.getresponse()
            text = answer.read().decode()
        return answer.status, json.loads(text) if answer.headers.get_content_type() == "application/json" else text

    def get(self, path):
        status, body = self.ask(path)
        assert status == 200, body
        return body


@contextmanager
def running(folder, site, config="", token=""):
    environment = {"ZONEWATCH_HTTP_TOKEN": token}
    with (
        Broker(folder) as broker,
        Scada(broker) as scada,
        LiveDaemon(folder / "daemon", broker, site, config, environment=environment) as daemon,
    ):
        yield Room(read_grid(site), broker, daemon, scada)
