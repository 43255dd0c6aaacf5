"""A real MQTT broker in a process of its own, on loopback."""

import signal
import socket
import subprocess
import sys
import time

from tests.support.places import find_tool, need_tool


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", timeout_s=60.0):
    """Poll until `condition()` is true, and return its value. The limit only guards against a hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    """`settings` replaces the lines of Mosquitto's configuration after the listener, and so needs Mosquitto."""

    def __init__(self, folder, settings=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / "broker.log"
        mosquitto = find_tool("mosquitto") if settings is None else need_tool("mosquitto")
        if mosquitto:
            lines = "allow_anonymous true\nset_tcp_nodelay true" if settings is None else settings
            (folder / "mosquitto.conf").write_text(f"user root\nlistener {self.port} 127.0.0.1\n{lines}\n")
            self.command = [mosquitto, "-c", str(folder / "mosquitto.conf")]
        else:
            self.command = [sys.executable, "-m", "zonewatch_sim.broker", str(self.port)]

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_until(lambda: listens(self.port) or self.process.poll() is not None, "the broker")
        assert self.process.poll() is None, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
