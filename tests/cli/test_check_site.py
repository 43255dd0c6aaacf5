"""`check` beside `run`: the same refusals, with no connection and no trace in the state directory."""

import json
import socket

import pytest

from tests.support.tables import write_tables
from zonewatch.cli import run
from zonewatch.inputs.errors import InputError
from zonewatch.service.daemon import Daemon

GRID = {
    "buses": "id,base_kv / A,110 / B,110",
    "branches": "id,from,to,r_ohm,x_ohm,x0_ohm / L1,A,B,1,10,30 / L2,A,B,1,10,30",
    "generators": "id,bus,p_mw,p_max_mw / G,A,10,50",
    "loads": "id,bus,p_mw,q_mvar / D,B,10,2",
}
NO_X0 = "id,from,to,x_ohm / L1,A,B,10 / L2,A,B,10"
FILES = {
    "good.csv": "topic,element,quantity,unit\nrtu/1,L1@A,state,\nrtu/2,A,v_kv,\nrtu/3,B,v_kv,V\n",
    "bad.csv": "topic,element,quantity\nrtu/1,L9@A,state\n",
    "secret": "one\n",
    "two-lines": "one\ntwo\n",
}


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


@pytest.fixture
def site(tmp_path, listener):
    def site(*options, scheme="mqtt", **tables):
        write_tables(tmp_path / "grid", **GRID | tables)
        for name, text in FILES.items():
            (tmp_path / name).write_text(text)
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        lines = ['grid.path = "grid"', f'broker.url = "{scheme}://{address}"', f'http.listen = "{address}"', *options]
        (tmp_path / "site.toml").write_text("\n".join(lines))
        return tmp_path / "site.toml"

    return site


@pytest.mark.parametrize(
    ("option", "scheme", "words"),
    [
        ('telemetry.point_map = "bad.csv"', "mqtt", "row 2, column element: the grid has no breaker 'L9@A'"),
        ('broker.password_file = "secret"', "mqtt", "no login"),
        ('broker.username = "us"\nbroker.password_file = "two-lines"', "mqtt", "on one line"),
        ('broker.ca_file = "secret"', "mqtts", "PEM certificate"),
        ('broker.cert_file = "secret"', "mqtts", "PEM certificate"),
        ('broker.ca_file = "absent.pem"', "mqtt", "not mqtts://"),
        ('http.token_file = "two-lines"', "mqtt", "on one line"),
        ('service.state_dir = "secret"', "mqtt", "the state directory is a file"),
    ],
)
def test_check_refuses_as_run_does(cli, site, monkeypatch, option, scheme, words):
    monkeypatch.setattr(run, "steady_the_heap", lambda: None)
    monkeypatch.setattr(run.gc, "freeze", lambda: None)
    file = site(option, scheme=scheme)
    checked, ran = cli("check", file), cli("run", "--config", file)
    assert (checked.code, checked.err) == (ran.code, ran.err)
    assert checked.code == 2 and words in checked.err


def test_whatever_the_daemon_comes_to_refuse_is_refused(cli, site, monkeypatch):
    def refuse(*_):
        raise InputError("a new rule")

    monkeypatch.setattr(Daemon, "__init__", refuse)
    assert "a new rule" in cli("check", site()).err


def test_all_problems_come_at_once(cli, site):
    options = 'telemetry.point_map = "bad.csv"', 'broker.ca_file = "secret"', 'http.token_file = "two-lines"'
    problems = json.loads(cli("check", site(*options, scheme="mqtts"), "--json").out)["problems"]
    assert [problem["file"].rpartition("/")[2] for problem in problems] == ["secret", "bad.csv", "two-lines"]


def test_nothing_is_dialled_or_stored(cli, site, listener, tmp_path):
    ran = cli("check", site('service.state_dir = "state"', 'telemetry.point_map = "good.csv"'), "--json")
    assert "assumed: a blank unit in the point map is taken as MW, Mvar, kV or kA (A/v_kv)" in ran.json["warnings"]
    assert not (tmp_path / "state").exists()
    with pytest.raises(BlockingIOError):
        listener.accept()


def test_absent_files_are_warnings(cli, site):
    keys = "broker.password_file", "broker.ca_file", "broker.key_file", "http.token_file", "telemetry.point_map"
    options = [f'{key} = "absent"' for key in keys]
    ran = cli("check", site(*options, 'broker.username = "u"', 'broker.cert_file = "secret"', scheme="mqtts"))
    assert ran.code == 0
    assert all(f"{key} names" in ran.out for key in keys)


@pytest.mark.parametrize(
    ("option", "tables", "words"),
    [
        ('dispatch.outages = ["L7"]', {}, "the grid has no outage 'L7'"),
        ('records.currents = {"L1@C" = [1, 2, 3]}', {}, "no distance relay 'L1@C'"),
        ('records.folder = "secret"', {}, "which is no folder"),
        ('alarms.priorities = {tripp = "high"}', {}, "no kind of alarm: tripp"),
        ("", {"branches": NO_X0, "couplings": "branch_a,branch_b,xm_ohm / L1,L2,40"}, "not below their own x0_pu"),
        ("", {"lines": "id,failures_per_yr / L1,0.1"}, "no repair_h: L1"),
    ],
)
def test_what_would_fail_only_later_is_a_warning(cli, site, option, tables, words):
    assert any(words in warning for warning in cli("check", site(option, **tables), "--json").json["warnings"])
