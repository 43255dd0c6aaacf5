"""The daemon gives no all-clear on inputs that it cannot read or place. On virtual time."""

import asyncio
import json
from contextlib import asynccontextmanager
from types import SimpleNamespace

from tests.support.virtual import VirtualSite, run_virtually
from zonewatch.config.sections import Config
from zonewatch.grid.readers import read_grid
from zonewatch.service.mqtt import sparkplug_host

CONFIG = "[service]\nslow_lane = false\n[alarms]\non_delay_s = 0\n[security]\ngenerator_outages = false\n"
METERS = {"C/p_mw": -50.0, "G/p_mw": 50.0}


def write_grid(folder, first_line="L1"):
    lines = "".join(f"\n{name},A,C,0.01,200" for name in (first_line, "L2", "L3"))
    tables = {
        "buses": "id,base_kv,is_reference\nA,230,yes\nC,230,no",
        "branches": "id,from_bus,to_bus,x_pu,rating_mva" + lines,
        "generators": "id,bus,p_mw\nG,A,50",
        "loads": "id,bus,p_mw\nD,C,50",
    }
    (folder / "grid").mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"grid/{name}.csv").write_text(text)
    return folder / "grid"


def test_rejected_scans_end_the_all_clear_until_a_good_one_comes(tmp_path):
    grid = write_grid(tmp_path)
    with VirtualSite(tmp_path, grid, CONFIG) as scada:
        scada.scan(read_grid(grid), measurements=METERS)
        scada.wait("security", status="ok", operating_state="normal")
        for _ in range(3):
            scada.send("scan", "{")
        scada.wait("alarm/source_rejected:scada")
        scada.wait("security", status="stale", operating_state="unknown")
        scada.scan(read_grid(grid), measurements=METERS)
        scada.wait("security", status="ok", operating_state="normal")
        scada.wait_gone("alarm/source_rejected:scada")


def test_a_renamed_open_line_ends_the_all_clear_over_a_reload_and_a_restart(tmp_path):
    grid = write_grid(tmp_path)
    with VirtualSite(tmp_path, grid, CONFIG) as scada:
        scada.scan(read_grid(grid), ["L1"], measurements=METERS)
        scada.wait("security", status="ok", operating_state="normal")
        write_grid(tmp_path, "New")
        scada.daemon.reload()
        scada.wait("alarm/state_unmatched:breakers", state="active")
        scada.stop()
        scada.start()
        others = dict.fromkeys(["L2@A", "L2@C", "L3@A", "L3@C", "G"], "closed")
        scada.send("scan", {"breakers": others, "measurements": METERS})
        scada.advance(5)
        assert scada.standing["security"]["operating_state"] == "unknown"
        assert scada.standing["alarm/state_unmatched:breakers"]["state"] == "active"
        scada.scan(read_grid(grid), ["New"], measurements=METERS)
        scada.wait("security", status="ok", operating_state="normal")


def test_a_renamed_relay_outside_group_1_ends_the_all_clear(tmp_path):
    grid = write_grid(tmp_path)
    with VirtualSite(tmp_path, grid, CONFIG) as scada:
        scada.scan(read_grid(grid), measurements=METERS)
        scada.send("relay/L1@A", {"active_group": 2})
        scada.wait("security", status="ok", operating_state="normal")
        write_grid(tmp_path, "New")
        scada.daemon.reload()
        scada.wait("alarm/state_unmatched:relays")
        scada.scan(read_grid(grid), measurements=METERS)
        scada.advance(3)
        assert scada.standing["security"]["operating_state"] == "unknown"
        scada.send("relay/New@A", {"active_group": 2})
        scada.wait("security", status="ok", operating_state="normal")


def test_a_line_break_in_a_source_s_name_is_encoded_in_its_alarm_s_topic(tmp_path):
    (tmp_path / "points.csv").write_text('topic,quantity,source\ntick,heartbeat,"east\nwest"\n')
    config = CONFIG + '[telemetry]\npoint_map = "points.csv"\nsilent_after_s = 1.0\n'
    with VirtualSite(tmp_path, write_grid(tmp_path), config) as scada:
        scada.wait("alarm/source_silent:east%0Awest")


def test_the_state_message_of_a_clean_stop_has_the_time_of_the_stop(monkeypatch):
    states = []

    async def publish(_topic, payload, **_):
        states.append(json.loads(payload))

    async def silence():
        yield await asyncio.Event().wait()

    @asynccontextmanager
    async def open_client(*_, **__):
        yield SimpleNamespace(subscribe=lambda *_: asyncio.sleep(0), publish=publish, messages=silence())

    async def run_for_a_minute(clock):
        config = Config.model_validate({"telemetry": {"sparkplug_host_id": "a"}})
        host = asyncio.create_task(sparkplug_host.announce_host(config, 5000.0))
        await clock.sleep(60)
        host.cancel()
        await asyncio.wait([host])

    monkeypatch.setattr(sparkplug_host, "open_client", open_client)
    run_virtually(run_for_a_minute)
    assert states == [{"online": True, "timestamp": 5_000_000}, {"online": False, "timestamp": 5_060_000}]
