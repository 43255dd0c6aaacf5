"""`groups prove` on a chain whose answers can be worked out by hand.

    G --a== l1 (40 ohm) ==b== l2 (20 ohm) ==c
                          |
                       infeed, as strong as what comes through l1

With the infeed, a fault at m along l2 is seen at 40 + 2 * 20 m ohm; without it, at 40 + 20 m.
"""

from operator import itemgetter

import pytest

PLACE = itemgetter("element", "position", "type")
TABLES = {
    "buses": "id,base_kv\na,100\nb,100\nc,100\n",
    "branches": "id,from_bus,to_bus,r_pu,x_pu,r0_pu,x0_pu,length_km\n"
    "l1,a,b,0.04,0.4,0.12,1.2,100\nl2,b,c,0.02,0.2,0.06,0.6,50\n",
    "generators": "id,bus,rated_mva,r1_pu,x1_pu,r0_pu,x0_pu\n"
    "g,a,100,0.01,0.1,0.03,0.3\ninfeed,b,100,0.05,0.5,0.15,1.5\n",
    "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s\n"
    "l1@a,1,34,30,60,64,40,80,0.35\nl1@a,2,34,30,60,48,40,80,0.35\nl1@a,3,43,30,60,48,40,80,0.35\n"
    "l1@a,4,20,30,60,33,40,80,0.35\nl2@b,1,17,30,60,24,40,80,0.35\n",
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


def stepped(result, group):
    return {(each["problem"], each["relay"], each["element"]) for each in result[group]["stepped_events"]["findings"]}


def test_a_resistive_wrong_trip_is_found_though_the_waveforms_show_none(prove, tmp_path):
    assert prove("--group", 2).out.count("no wrong answer") == 2
    (tmp_path / "groups.csv").write_text(TABLES["groups"].replace("17,30,60,24,40,80", "17,4,4,24,4,4"))
    result = prove("--group", 2, "--json").json
    assert result["active"]["problems"] == {} and not result["active"]["passed"]
    assert ("wrong_trip", "l1@a", "l2") in stepped(result, "active")
    assert "no wrong answer" not in prove("--group", 2).out
    assert prove("--group", 2, "--resistance-ohm", 0, "--json").json["active"]["passed"]


def test_a_next_line_that_is_live_from_one_end_is_faulted_by_stepped_events(prove):
    result = prove("--open", "infeed", "--open", "l2@c", "--json").json
    assert stepped(result, "active") == {("wrong_trip", "l1@a", "l2")} and result["advised"]["passed"]
    assert any("Live from one end" in note and "l2" in note for note in result["assumed"])


@pytest.mark.parametrize("ohm", [0, 5])
def test_waveforms_and_stepped_events_pick_the_same_zone_well_inside_it(cli, prove, tmp_path, ohm):
    """With l2's relay failed, l1@a sees a fault on l2 as on the waveforms, until the infeed trips at 1 s."""
    flags = "--fault", "BC", "--fault", "BCG", "--resistance-ohm", ohm, "--json"
    on_waveforms = prove(*flags).json["faults"]
    places = [("l1", (0.02, 0.25, 0.5, 0.98), []), ("l2", (0.1, 0.3, 0.9), ["--fail-relay", "l2@b"])]
    seen = set()
    for line, shares, failure in places:
        at = [f"--at={share}" for share in shares]
        study = cli(
            "coordination", tmp_path, "--line", line, *at, *failure, "--fault=AG", "--fault=ABC", "--all", *flags
        )
        for fault in study.json["faults"]:
            own = (trip for trip in fault["trips"] if trip["relay"] == "l1@a" and trip["time_s"] < 1)
            stage = next((trip["stage"] for trip in own), None)
            alike = [each for each in on_waveforms if PLACE(each) == PLACE(fault)]
            assert {each["active"]["zone"] for each in alike} == {stage and int(stage[-1])}, PLACE(fault)
            seen.add(stage)
    assert seen == {"zone 1", "zone 2", None}


def test_what_cannot_be_proved_is_refused(prove):
    assert "no group 7" in prove("--group", 7).err
    assert "--fault must be one of" in prove("--fault", "AA").err
    assert prove("--resistance-ohm", -1).code == 2
    assert prove(relay="l2@c").code == 1
