"""`groups prove` on a chain whose answers can be worked out by hand.

    G --a== l1 (40 ohm) ==b== l2 (20 ohm) ==c
                          |
                       infeed, as strong as what comes through l1

With the infeed, a fault at m along l2 is seen at 40 + 2 * 20 m ohm; without it, at 40 + 20 m.
"""

import pytest

TABLES = {
    "buses": "id,base_kv\na,100\nb,100\nc,100\n",
    "branches": "id,from_bus,to_bus,r_pu,x_pu,r0_pu,x0_pu,length_km\n"
    "l1,a,b,0.04,0.4,0.12,1.2,100\nl2,b,c,0.02,0.2,0.06,0.6,50\n",
    "generators": "id,bus,rated_mva,r1_pu,x1_pu,r0_pu,x0_pu\n"
    "g,a,100,0.01,0.1,0.03,0.3\ninfeed,b,100,0.05,0.5,0.15,1.5\n",
    "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s\n"
    "l1@a,1,34,30,60,64,40,80,0.35\nl1@a,2,34,30,60,48,40,80,0.35\nl1@a,3,43,30,60,48,40,80,0.35\n"
    "l1@a,4,20,30,60,33,40,80,0.35\n",
}


@pytest.fixture
def prove(cli, tmp_path):
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return lambda *flags, relay="l1@a": cli(
        "groups", "prove", tmp_path, relay, "--fault", "AG", "--fault", "ABC", *flags
    )


def zones(result, group, element):
    found = {}
    for fault in result["faults"]:
        if fault["element"] == element:
            found.setdefault(fault["position"], set()).add(fault[group]["zone"])
    return [zones.pop() if len(zones) == 1 else zones for zones in found.values()]


def test_infeed_holds_zone_2_back(prove):
    result = prove("--json").json
    assert zones(result, "active", "a") == [None]
    assert zones(result, "active", "l1") == [1, 1, 1, 1, 2, 2]
    assert zones(result, "active", "l2") == [2, 2, 2, None, None]
    assert result["active"]["problems"] == {}
    for fault in result["faults"]:
        if zone := fault["active"]["zone"]:
            assert 0.01 < fault["active"]["trip_s"] - 0.35 * (zone - 1) < 0.06


def test_without_the_infeed_the_active_group_overreaches_and_the_advised_one_does_not(prove):
    result = prove("--open", "infeed", "--json").json
    assert zones(result, "active", "l2") == [2, 2, 2, 2, 2]
    assert result["active"]["problems"] == {"zone2_race": 4}
    assert result["advised"]["group"] == 2 and result["advised"]["problems"] == {}
    assert zones(result, "advised", "l2") == [2, 2, None, None, None]


@pytest.mark.parametrize(
    ("group", "said"), [(3, "tripped by zone 1 beyond the line"), (4, "not cleared by zone 1 or 2")]
)
def test_wrong_answers_are_marked_for_people(prove, group, said):
    ran = prove("--group", group)
    assert said in ran.out and "WRONG" in ran.out


def test_what_cannot_be_proved_is_refused(prove):
    assert "no group 7" in prove("--group", 7).err
    assert "--fault must be one of" in prove("--fault", "AA").err
    assert prove("--resistance-ohm", -1).code == 2
    assert prove(relay="l2@c").code == 1
