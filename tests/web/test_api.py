"""The JSON API and the events of the real daemon."""

import json
from urllib.parse import quote

import pytest
from aiohttp.test_utils import make_mocked_request

from tests.support.places import ROOT
from tests.web.rooms import SIGNED
from zonewatch.config.loading import load_config, load_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.security.dc.flow import dc_flow
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon
from zonewatch.service.web.api import Api
from zonewatch.service.web.guard import Guard
from zonewatch.service.web.view_model import ViewModel

LINE = "12-17-1"
ACKNOWLEDGE = {"action": "acknowledge", "ids": ["overload:2-12-1"], "by": "a test"}


@pytest.mark.parametrize(
    "offered",
    [None, "", "Bearer", "Bearer wrong", SIGNED["Authorization"][:-1], b"Basic" + SIGNED["Authorization"][6:]],
)
def test_a_write_needs_the_token(room, offered):
    headers = {} if offered is None else {"Authorization": offered}
    assert room.ask("/api/alarm", ACKNOWLEDGE, **headers) == (401, {"error": "the token is missing or wrong"})


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_origins_are_refused_even_with_the_token(room, headers):
    for path, body in ("/api/alarm", ACKNOWLEDGE), ("/api/what-if", {"open": [LINE]}), ("/api/overview", None):
        assert room.ask(path, body, **SIGNED, **headers) == (403, {"error": "requests from other origins are refused"})


def test_a_write_from_our_own_origin_is_done(room):
    assert room.ask("/api/alarm", ACKNOWLEDGE, Origin=room.daemon.url, **SIGNED)[0] == 200
    room.scada.wait("alarm/overload:2-12-1", lifecycle="acknowledged")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:9477", 200),
        ("control.example:80", 200),
        ("localhost.other.example", 403),
        ("[", 403),
    ],
)
def test_only_known_hosts_get_the_page_but_any_gets_the_metrics(room, host, status):
    assert [room.ask(path, Host=host)[0] for path in ("/", "/api/overview")] == [status, status]
    assert [room.ask(path, Host=host)[0] for path in ("/metrics", "/healthz", "/readyz")] == [200, 200, 200]


def test_the_page_may_load_only_its_own_files(room):
    with room.connect() as connection:
        connection.request("GET", "/")
        policy = connection.getresponse().headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "frame-ancestors 'none'" in policy
    assert {source for rule in policy.split(";") for source in rule.split()[1:]} == {"'none'", "'self'"}


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/api/board?priority=urgent", None, 400, "priority: Input should be 'low'"),
        ("/api/board?offset=-1", None, 400, "offset"),
        ("/api/board?colour=red", None, 400, "colour"),
        ("/api/history?limit=many", None, 400, "limit"),
        ("/api/relay", None, 400, "needs id"),
        ("/api/relay?id=%3Cb%3E", None, 400, "'<b>'"),
        ("/api/contingency?id=12-17", None, 400, "Did you mean '12-17-1'"),
        ("/api/network?focus=bus:99", None, 400, "no element 'bus:99'"),
        ("/api/what-if", b"{", 400, "Invalid JSON"),
        ("/api/what-if", {"open": ["nothing"]}, 400, "no breaker"),
        pytest.param("/api/what-if", b" " * 100_001, 413, "Maximum request body size", id="too large"),
        ("/api/alarm", None, 405, "Not Allowed"),
        ("/static/server.py", None, 404, "Not Found"),
    ],
)
def test_a_bad_request_says_what_is_wrong(room, path, body, status, words):
    got, answer = room.ask(path, body)
    assert got == status and words in answer["error"]


def test_the_network_has_the_states_and_the_flows_of_a_fresh_solution(room):
    room.switch(LINE)
    network = room.get("/api/network")
    expected = dc_flow(Snapshot.normal(room.grid).switched([LINE])).p_from_mw
    assert [it["flow_mw"] for it in network["branches"]] == pytest.approx(expected, abs=0.006)
    opened = [it["id"] for branch in network["branches"] for it in branch["breakers"] if not it["closed"]]
    assert opened == [f"{LINE}@12", f"{LINE}@17"]
    assert [(it["x"], it["y"]) for it in network["buses"]] == list(
        zip(room.grid.buses.x, room.grid.buses.y, strict=True)
    )


async def test_a_relay_that_is_not_studied_says_why():
    config = load_config(None, ROOT / "config" / "examples" / "ring", {})
    grid = load_grid(config)
    daemon = Daemon(config, grid, Clock())
    api = Api(daemon, ViewModel(daemon, False), Guard(config.http))

    async def relay(name):
        return json.loads((await api.relay(make_mocked_request("GET", f"/api/relay?id={quote(name)}"))).body)

    assert (await relay(grid.overcurrent_relays.id[0]))["failing"] is None
    daemon.publisher.failed("advice", InputError("no memory"))
    assert (await relay(grid.overcurrent_relays.id[0]))["failing"] == "no memory"
    daemon.publisher.trouble("no_settings", "No relay is watched.")
    with pytest.raises(InputError, match="No relay is watched"):
        await relay(grid.relays.id[0])


def test_history_is_read_a_page_at_a_time(room):
    oldest_first = sorted(it["seq"] for it in room.get("/api/history?limit=5000")["history"])
    page = room.get(f"/api/history?limit=2&before={oldest_first[3]}")["history"]
    assert [it["seq"] for it in page] == [oldest_first[2], oldest_first[1]]


def test_events_start_with_all_that_stands_and_then_follow_the_grid(room):
    def events(stream):
        while True:
            if (line := stream.readline().decode()).startswith("event: "):
                yield line.split()[1], json.loads(stream.readline().removeprefix(b"data: "))

    with room.connect() as connection:
        connection.request("GET", "/api/events")
        heard = events(connection.getresponse())
        first = dict(next(heard) for _ in range(5))
        assert list(first) == ["security", "redispatch", "restoration", "reliability", "overview"]
        assert first["security"]["open_breakers"] == [] and first["reliability"] is None
        room.switch("22-24-1")
        assert next(body for name, body in heard if name == "security" and body["open_breakers"])["revision"]
        overview = next(body for name, body in heard if name == "overview" and body["advisories"])
        assert overview["changes"] > first["overview"]["changes"]
