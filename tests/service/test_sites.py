"""Other kinds of site, on virtual time."""

import pytest

from tests.support.places import ROOT
from tests.support.virtual import VirtualSite
from zonewatch.grid.readers import read_grid
from zonewatch.telemetry.topics import encode_id

FAST_ONLY = "[service]\nslow_lane = false\n"


def test_overcurrent_relays_are_advised_live_as_the_audit_advises_them(tmp_path, cli):
    ring = ROOT / "config/examples/ring"
    audited = cli("overcurrent", "audit", ring, "--open", "SA", "--json").json["relays"]
    expected = {it["id"]: it["advised_group"] for it in audited if it["advised_group"] not in (None, 1)}
    assert expected
    with VirtualSite(tmp_path, ring, FAST_ONLY) as scada:
        scada.scan(read_grid(ring), ["SA"])
        scada.until(
            lambda: expected.items() <= {k: it["advised_group"] for k, it in scada.below("advisory").items()}.items()
        )
        relay, group = expected.popitem()
        scada.send(f"relay/{encode_id(relay)}", {"active_group": group})
        scada.wait_gone(f"advisory/{encode_id(relay)}")


def test_meters_hide_no_trip_and_a_restart_clears_no_overload(tmp_path):
    """Bus C draws 250 MW and G2 gives 170 of them, so the 200 MW line carries 80, or all without G2."""
    tables = {
        "buses": "id,base_kv,is_reference\nA,230,yes\nC,230,no",
        "branches": "id,from_bus,to_bus,x_pu,rating_mva\nL,A,C,0.01,200",
        "generators": "id,bus,p_mw\nG1,A,80\nG2,C,170",
        "loads": "id,bus,p_mw\nD,C,250",
    }
    (tmp_path / "grid").mkdir()
    for name, text in tables.items():
        (tmp_path / f"grid/{name}.csv").write_text(text)
    config = FAST_ONLY + "refresh_s = 0.1\n[alarms]\non_delay_s = 0\n[security]\ngenerator_outages = false"
    with VirtualSite(tmp_path, tmp_path / "grid", config) as scada:
        scada.scan(read_grid(tmp_path / "grid"), measurements={"C/p_mw": -80.0, "G1/p_mw": 80.0})
        scada.wait("security", status="ok", operating_state="normal")
        scada.breaker("G2", "open")
        assert scada.wait("security", open_breakers=["G2"], status="assumed")["worst"][0]["value"] == pytest.approx(250)
        scada.breaker("G2", "closed")
        scada.wait_gone("alarm/trip:G2")
        scada.send("measurement/C/p_mw", {"value": -300})
        since = scada.wait("alarm/overload:L", lambda it: it["details"]["value"] == pytest.approx(300))["since"]
        scada.stop()
        scada.start()
        scada.wait("security", status="stale", operating_state="emergency")
        assert scada.ask("what-if", open=["G2"])["status"] == "stale"
        assert scada.wait("alarm/overload:L", state="active")["since"] == since
