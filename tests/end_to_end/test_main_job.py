"""One real daemon on case118 behind a real broker. Each test leaves the grid as it found it."""

import pytest

from tests.support.broker import Broker, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import matpower_file, matpower_grid

CASE, LINE, BREAKER = "case118", "23-25-1", "23-25-1@23"
SETTLE_S = 0.1


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main-job")
    config = "[service]\nslow_lane = false\n"
    with Broker(folder) as broker, Scada(broker) as scada:
        with LiveDaemon(folder, broker, matpower_file(CASE), config, SETTLE_S) as daemon:
            scada.wait("status", state="online")
            first = scada.wait("security")
            scada.scan(matpower_grid(CASE))
            scada.wait("security", operating_state="normal")
            yield broker, daemon, scada, first
            assert daemon.stop() == 0
        scada.wait("status", state="offline")


def close_again(scada):
    scada.breaker(BREAKER, "closed")
    wait_until(lambda: not scada.below("advisory") and not scada.below("alarm"), "all to clear")


def test_a_grid_that_was_never_heard_is_not_called_normal(site):
    assert (site[3]["operating_state"], site[3]["status"]) == ("unknown", "assumed")


def test_an_open_breaker_gives_the_advisories_of_the_settings_command_and_closing_clears_them(site, cli):
    _, daemon, scada, _ = site
    relays = cli("settings", matpower_file(CASE), "--open", BREAKER, "--json").json["relays"]
    expected = {relay["id"]: relay for relay in relays if (relay["band"] or 1) > 1}
    assert "25-27-1@27" in expected
    scada.breaker(BREAKER, "open")
    revision = scada.wait("security", open_breakers=[BREAKER])["revision"]
    scada.wait(f"alarm/trip:{LINE}", state="active", group=f"r{revision}")
    wait_until(lambda: scada.below("advisory").keys() == expected.keys(), "the advisories")
    for name, advisory in scada.below("advisory").items():
        assert (advisory["advised_group"], advisory["revision"]) == (expected[name]["band"], revision)
        assert advisory["settings"]["x2_ohm"] == pytest.approx(expected[name]["x2_ohm"], rel=1e-4)
        assert advisory["cause"] == [BREAKER] and advisory["doubtful_breakers"] == []
    assert daemon.metric("zonewatch_analysis_duration_seconds_count", study="settings") >= 2
    with Scada(site[0]) as latecomer:
        latecomer.wait("advisory/25-27-1@27", state="active")
    close_again(scada)
    told = [body and body["state"] for topic, body in scada.heard if topic == "advisory/25-27-1@27"]
    assert told[-3:] == ["active", "cleared", None]


def test_advice_says_when_it_rests_on_a_doubtful_breaker(site):
    scada = site[2]
    scada.breaker(BREAKER, "open")
    scada.breaker("25-27-1@25", "faulty")
    assert (
        "first confirm breaker 25-27-1@25"
        in scada.wait("advisory/25-27-1@27", doubtful_breakers=["25-27-1@25"])["text"]
    )
    scada.wait("security", operating_state="unknown", status="assumed")
    scada.breaker("25-27-1@25", "closed")
    close_again(scada)


def test_bad_messages_are_counted_and_logged_and_spoil_their_points(site):
    _, daemon, scada, _ = site
    scada.wait("security", open_breakers=[])
    scada.send(f"breaker/{BREAKER}", b"\xff not json")
    scada.send(f"breaker/{BREAKER}", {"state": 1})
    scada.send("breaker/nowhere", {"state": "open"})
    scada.send("measurement/23/p_mw", '{"value": NaN}')
    wait_until(lambda: daemon.metric("zonewatch_messages_rejected_total") >= 4, "the count")
    assert daemon.metric("zonewatch_messages_rejected_total", reason="unknown_id") == 1
    assert any("nowhere" in event.get("detail", "") for event in daemon.events())
    scada.wait("security", lambda it: "doubtful" in (it["doubt"] or ""), open_breakers=[])
    scada.breaker(BREAKER, "closed")
    scada.wait("security", lambda it: "doubtful" not in (it["doubt"] or ""))


def test_what_if_answers_and_changes_nothing(site):
    scada = site[2]
    answer = scada.ask("what-if", open=[LINE, "12-117-1"])
    assert answer["operating_state"] == "extreme" and answer["lost_load_mw"] == 20
    assert "25-27-1@27" in [advisory["relay"] for advisory in answer["advisories"]]
    assert "no breaker, branch or generator 'nowhere'" in scada.ask("what-if", open=["nowhere"])["error"]
    assert not scada.below("advisory") and scada.standing["security"]["open_breakers"] == []


def test_the_alarms_command_acknowledges_and_shelves_and_the_history_says_who(site, cli):
    broker, _, scada, _ = site
    where, alarm = ("--name", "test", "--broker", broker.url), f"trip:{LINE}"
    scada.breaker(BREAKER, "open")
    group = scada.wait(f"alarm/{alarm}", lifecycle="unacknowledged")["group"]
    assert alarm in cli("alarms", *where).out
    assert cli("alarms", "ack", "--group", group, "--by", "منى", *where).code == 0
    scada.wait(f"alarm/{alarm}", state="active", lifecycle="acknowledged", by="منى")
    scada.wait(f"group/{group}", unacknowledged=0)
    assert cli("alarms", "shelve", alarm, "--minutes", "0.01", "--by", "day shift", *where).code == 0
    wait_until(lambda: scada.standing[f"alarm/{alarm}"]["lifecycle"] == "unacknowledged", "the shelve to expire")
    history = cli("alarms", "history", alarm, "--json", *where).json["history"]
    assert [(it["event"], it["by"]) for it in history[:4]] == [
        ("unshelved", None),
        ("shelved", "day shift"),
        ("acknowledged", "منى"),
        ("raised", None),
    ]
    refused = cli("alarms", "ack", "nothing", *where)
    assert (refused.code, refused.err) == (2, "zonewatch: there is no alarm 'nothing'\n")
    close_again(scada)


def test_a_late_will_is_overwritten(site):
    scada = site[2]
    scada.publish("zonewatch/test/status", {"state": "offline"}, retain=True)
    wait_until(lambda: ("status", {"state": "offline"}) in scada.heard, "the will")
    scada.wait("status", state="online")
    assert site[1].get("/healthz")[0] == 200
