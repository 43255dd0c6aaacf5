"""Switch a grid at random while the daemon, the broker and the link between them are hurt at random.

A second daemon, on virtual time and undisturbed, hears the same scans and says what the state should be.
"""

import random
import select
import socket
import threading
import time
import uuid
from contextlib import suppress

from tests.support.broker import Broker, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import matpower_file, matpower_grid
from tests.support.virtual import VirtualSite

CASE = "case30"
FAULTS = ("kill the daemon", "kill the broker", "freeze the broker", "cut the link", "kill both")
CONFIG = "[broker]\nkeepalive_s = 1\n[alarms]\non_delay_s = 0\noff_delay_s = 0\n[telemetry]\nchatter_changes = 1000\n"
CONFIG += "silent_after_s = 3600\n[service]\nslow_lane = false\n"


class Cable:
    """A TCP relay to our broker. While it is cut it swallows everything, and the connections through it are dead."""

    def __init__(self, broker):
        self._port, self._listener = broker.port, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self.cut = False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=(self._listener.accept()[0],), daemon=True).start()

    def _carry(self, near):
        dead = False
        with suppress(OSError), near, socket.create_connection(("127.0.0.1", self._port)) as far:
            while True:
                for end in select.select([near, far], [], [])[0]:
                    if not (data := end.recv(65536)):
                        return
                    if not (dead := dead or self.cut):
                        (far if end is near else near).sendall(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def gist(scada):
    security = scada.standing.get("security", {})
    return (
        [security.get(key) for key in ("open_breakers", "status", "operating_state", "violation_count")],
        {relay: (it["state"], it["advised_group"]) for relay, it in scada.below("advisory").items()},
        {name: (it["state"], it["priority"]) for name, it in scada.below("alarm").items()},
    )


def hurt(fault, daemon, broker, cable, chance):
    if fault in ("kill the daemon", "kill both"):
        daemon.kill()
    if fault in ("kill the broker", "kill both"):
        broker.kill()
        broker.start()
    if fault in ("kill the daemon", "kill both"):
        daemon.start(wait=False)
    if fault == "freeze the broker":
        broker.freeze()
        time.sleep(chance.uniform(0.5, 3))
        broker.thaw()
    if fault == "cut the link":
        cable.cut = True
        time.sleep(chance.uniform(0.5, 3))
        cable.cut = False


def run_chaos(folder, faults, seed):
    """Returns how many alarms were raised and how many acknowledgements were confirmed, none of which was lost."""
    chance, grid, file = random.Random(seed), matpower_grid(CASE), matpower_file(CASE)
    lines = list(grid.branches.id[grid.branches.is_line])
    with (
        Broker(folder / "hurt") as broker,
        Cable(broker) as cable,
        Scada(broker) as scada,
        VirtualSite(folder, file, CONFIG, 0.1) as calm,
        LiveDaemon(folder / "hurt", cable, file, CONFIG, 0.1) as daemon,
    ):
        opened, confirmed = chance.sample(lines, 2), set()

        def converge():
            """Scan until all that the broker has retained equals the undisturbed run."""
            breakers = sorted(grid.breakers.id[grid.breakers.resolve(opened)])
            calm.scan(grid, opened)
            calm.wait("security", lambda it: sorted(it["open_breakers"]) == breakers)
            calm.until(lambda: {it[5:] for it in calm.below("alarm") if it.startswith("trip:")} == set(opened))

            calm.advance(1.0)

            def agrees():
                if not scada.client.is_connected():
                    return False
                scada.scan(grid, opened)
                with Scada(broker) as newcomer:
                    time.sleep(0.25)
                    online = newcomer.standing.get("status", {}).get("state") == "online"
                    return online and gist(newcomer) == gist(calm) and daemon.get("/readyz")[0] == 200

            wait_until(agrees, "the state of the undisturbed run", 120)

        converge()
        for fault in faults:
            alarm, by = f"trip:{opened[-1]}", uuid.uuid4().hex
            if scada.ask("alarm", action="acknowledge", ids=[alarm], by=by)["changed"]:
                confirmed.add(by)
            opened = [opened[-1], chance.choice([line for line in lines if line not in opened])]
            scada.scan(grid, opened)
            time.sleep(chance.uniform(0, 0.2))
            hurt(fault, daemon, broker, cable, chance)
            converge()
            listed = {it["id"]: it for it in scada.ask("alarms")["alarms"]}
            assert listed[alarm]["lifecycle"] == "acknowledged", fault
        history = []
        while page := scada.ask("history", limit=5000, before=history[-1]["seq"] if history else None)["history"]:
            history += page
    stored = {(it["id"], it["message"]["since"]) for it in history if it["kind"] == "alarm"}
    announced = {(it["id"], it["since"]) for topic, it in scada.heard if topic.startswith("alarm/") and it}
    assert announced <= stored
    assert confirmed <= {it["by"] for it in history}
    return len(announced), len(confirmed)
