"""zonewatch coordination, as a user runs it. The expected figures are worked out by hand for this feeder:

G --- a ---ab--- b ---bc--- c ---T--- d        100 kV, and 20 kV at d
10 ohm    20 ohm     20 ohm   50 ohm

Zone 1 reaches 16 ohm, and zone 2 reaches 24 ohm in 0.35 s. Group 2 of ab@a has a zone 1 of 25 ohm, which overreaches.
"""

import base64
import shlex
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.support.places import DEMO_SITE, ROOT, matpower_file, public_file
from zonewatch import __version__
from zonewatch.protection.coordination import study

RING = ROOT / "config/examples/ring"
PHASE_KV = 100 / np.sqrt(3)
FEEDER = {
    "buses": "id,name,base_kv,is_reference\na,Alpha,100,yes\nb,Beta,100,no\nc,Gamma,100,no\nd,Delta,20,no",
    "branches": "id,from_bus,to_bus,kind,x_pu,length_km,winding_from,winding_to,shift_deg,tap\n"
    "ab,a,b,line,0.2,50,,,0,1\nbc,b,c,line,0.2,50,,,0,1\nT,c,d,transformer,0.5,,YN,D,0,1",
    "generators": "id,bus,x1_pu,x0_pu,rated_mva,p_max_mw\nG,a,0.1,0.1,100,500",
    "loads": "id,bus,p_mw\nL,d,30",
    "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s\n"
    "ab@a,1,16,10,20,24,10,20,0.35\nab@a,2,25,10,20,30,10,20,0.35\nbc@b,1,16,10,20,24,10,20,0.35",
}
BOLTED_ABC = "--fault", "ABC", "--resistance-ohm", 0


@pytest.fixture
def feeder(tmp_path):
    """Writes the feeder, with pairs of old and new text changed in its tables."""

    def written(*changes):
        folder = tmp_path / "feeder"
        folder.mkdir(exist_ok=True)
        for name, text in FEEDER.items():
            for old, new in changes:
                text = text.replace(old, new)
            (folder / f"{name}.csv").write_text(text + "\n")
        return folder

    return written


@pytest.fixture
def run(cli, feeder):
    return lambda *flags: cli("coordination", feeder(), *flags)


def found(document):
    return [(each["problem"], each["relay"], each["element"], each["faults"]) for each in document["findings"]]


def test_by_default_it_faults_every_line_and_busbar_and_counts_each_fault_once(run):
    document = run("--json", "--all").json
    assert len(document["faults"]) == document["counts"]["faults"] == (2 * 5 + 4) * 4 * 2
    outcomes = Counter(fault["outcome"] for fault in document["faults"])
    assert outcomes == Counter(document["counts"] | {"faults": 0})
    assert [(row["where"], row["arc"], row["faults"], row["no_current"]) for row in document["summary"]] == [
        (where, arc, faults, idle)
        for arc in (False, True)
        for where, faults, idle in (("line", 40, 0), ("bus", 12, 0), ("behind_transformer", 4, 1))
    ]
    assert document["behind_transformers"] == ["d"]
    assumed = " ".join(document["assumptions"])
    assert "normal topology: ab@b, bc@c." in assumed and "No current flows in 2 faults" in assumed


def test_the_active_group_decides_and_one_cause_is_one_finding(run):
    flags = "--line", "bc", "--at", 0.1, "--at", 0.24, "--at", 0.3, *BOLTED_ABC
    normal = run(*flags, "--json").json
    assert (normal["faults"], normal["findings"]) == ([], [])
    nearest = normal["least_margin"]
    assert (nearest["margin_relay"], nearest["position"], nearest["margin_s"]) == ("ab@a", 0.1, pytest.approx(0.35))

    moved = run(*flags, "--active", "ab@a=2", "--json").json
    assert found(moved) == [("wrong_trip", "ab@a", "bc", 2)] and moved["active_groups"] == {"ab@a": 2}
    assert [fault["position"] for fault in moved["faults"]] == [0.1, 0.24]
    assert moved["least_margin"]["position"] == 0.3
    assert "ABC at 10%, bolted: zone 1 at 0.02 s" in run(*flags, "--active", "ab@a=2").out


def test_an_uncleared_fault_is_laid_to_the_relay_that_feeds_it(run):
    document = run("--line", "bc", "--fault", "AG", "--resistance-ohm", 200, "--json").json
    assert found(document) == [("uncleared", "bc@b", "bc", 5)]
    assert document["faults"][0]["cleared_s"] is None


def test_a_slow_fault_is_laid_to_the_relay_that_ends_it(run, tmp_path):
    (tmp_path / "strict.toml").write_text("[coordination]\nslow_s = 0.4\n")
    document = run("--line", "bc", *BOLTED_ABC, "--config", tmp_path / "strict.toml", "--json").json
    assert found(document) == [("slow", "bc@b", "bc", 1)] and document["faults"][0]["position"] == 0.98


def test_a_trace_follows_a_failed_breaker(run):
    flags = "--trace", "--line", "bc", "--at", 0.1, "--fail-breaker", "bc@b"
    (step,) = run(*flags, "--json").json["trace"]["steps"]
    assert (step["start_s"], step["end_s"], step["fault_ka"]) == pytest.approx((0, 0.43, PHASE_KV / 32))
    seen = {each["relay"]: (each["stage"], each["due_s"], *each["seen_ohm"]) for each in step["relays"]}
    assert seen["bc@b"] == pytest.approx(("zone 1", 0.02, 0, 2), abs=1e-5)
    assert seen["ab@a"] == pytest.approx(("zone 2", 0.37, 0, 22), abs=1e-5)
    assert [trip["breaker"] for trip in step["trips"]] == ["bc@b", "ab@a"] and step["opened"] == ["ab@a"]
    assert "0.020 s: bc@b (zone 1) trips breaker bc@b, which fails." in run(*flags).out


def test_a_trace_shows_overcurrent_relays_that_reset_when_the_ring_opens(cli):
    trace = cli("coordination", RING, "--trace", "--line", "AB", "--fail-relay", "AB-A-67", "--json").json["trace"]
    first, second = trace["steps"]
    assert (first["opened"], second["opened"]) == (["AB@B"], ["SA@S"]) and first["end_s"] == second["start_s"]
    states = [{each["relay"]: each["state"] for each in step["relays"]} for step in (first, second)]
    assert [step["SC-S-67"] for step in states] == ["picked_up", "reset"] and "AB-A-67" not in states[0]


def test_the_flags_that_it_offers_trace_the_first_finding(cli):
    flags = "--line", "10-11-1", "--fail", "relay", "--resistance-ohm", 30
    example = cli("coordination", DEMO_SITE, *flags, "--json").json["findings"][0]["example"]
    offered = cli("coordination", DEMO_SITE, *flags).out.partition("choose the fault with: ")[2].splitlines()[0]
    trace = cli("coordination", DEMO_SITE, *shlex.split(offered), "--json").json["trace"]
    assert (trace["text"], trace["outcome"]) == (example["text"], example["outcome"])
    assert trace["failed_relay"] == example["failed_relay"] is not None


@pytest.mark.parametrize("kind", ["relay", "breaker"])
def test_each_guard_fails_in_turn(run, kind):
    faults = run("--line", "bc", *BOLTED_ABC, "--at", 0.5, "--fail", kind, "--all", "--json").json["faults"]
    assert {fault[f"failed_{kind}"]: fault["outcome"] for fault in faults} == {"bc@b": "uncleared", "bc@c": "cleared"}


def test_a_line_that_is_live_from_one_end_is_faulted_and_a_dead_one_is_named(run):
    document = run("--open", "ab@b", "--json", "--all").json
    assert {fault["element"] for fault in document["faults"]} == {"ab", "a"} and document["opened"] == ["ab@b"]
    assert {each["element"]: each["reason"] for each in document["not_simulated"]} == dict.fromkeys(
        ["bc", "b", "c", "d"], "dead"
    )


def test_the_load_flow_reaches_the_relays_whatever_the_vector_group(cli, feeder):
    """A fault of a megohm draws next to nothing, so the relay sees the load."""
    flow = cli("flow", feeder(), "--json").json["branches"][0]
    flags = "--load-flow", "--trace", "--line", "ab", "--resistance-ohm", 1e6, "--json"
    relays = cli("coordination", feeder(), *flags).json["trace"]["steps"][0]["relays"]
    seen = next(each for each in relays if each["relay"] == "ab@a")
    load_ohm = 100**2 / complex(flow["p_from_mw"], -flow["q_from_mvar"])
    assert complex(*seen["seen_ohm"]) == pytest.approx(load_ohm, rel=2e-3)

    behind = "--load-flow", "--trace", "--bus", "d", "--all", "--json"
    steps = [
        cli("coordination", feeder(("YN,D,0", f"YN,D,{shift}")), *behind).json["trace"]["steps"][0]
        for shift in (0, 150)
    ]
    assert steps[1]["fault_ka"] == pytest.approx(steps[0]["fault_ka"])
    plain, turned = ({each["relay"]: complex(*each["seen_ohm"]) for each in step["relays"]} for step in steps)
    assert plain and turned == pytest.approx(plain)


def test_the_ratio_of_a_line_is_not_taken_for_a_voltage_along_it(cli, feeder):
    flags = "--load-flow", "--trace", "--line", "bc", "--at", 0.1, "--json"
    grid = feeder(("ab,a,b,line,0.2,50,,,0,1", "ab,a,b,line,0.2,50,,,0,1.05"), ("L,d,30", "L,d,0"))
    relays = cli("coordination", grid, *flags).json["trace"]["steps"][0]["relays"]
    seen = next(each["seen_ohm"] for each in relays if each["relay"] == "ab@a")
    assert complex(*seen) == pytest.approx(22j, abs=1e-4)


def test_a_load_flow_without_a_solution_ends_with_1(cli, feeder):
    ran = cli("coordination", feeder(("L,d,30", "L,d,3000")), "--load-flow")
    assert (ran.code, ran.out) == (1, "") and "the load flow before the fault" in ran.err


@pytest.mark.parametrize(("buses", "looks", "start"), [("a,b,c", "forward", 0), ("c,bc,b,a", "backward", 100)])
def test_a_path_gives_the_steps_of_each_relay(run, buses, looks, start):
    path = run("--path", buses, "--json").json["path"]
    relay = next(each for each in path["relays"] if each["relay"] == "ab@a")
    assert (path["unit"], relay["looks"], relay["distance"]) == ("km", looks, start)
    distances = [fault["distance"] for fault in path["faults"]]
    assert len(distances) == 2 * 99 + 3 and distances == sorted(distances)
    times = zip(distances, relay["operating_s"], relay["trip_s"], strict=True)
    by_km = {round(abs(km - start), 1): pair for km, *pair in times}
    assert by_km[39.5] == pytest.approx([0.02, 0.02]) and by_km[40.5] == pytest.approx([0.37, 0.37])
    assert by_km[59.5] == [pytest.approx(0.37), None] and by_km[60.5] == [None, None]
    assert "bc@b 0.02, ab@a 0.37" in run("--path", buses).out


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = {}, ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] = dict(attributes)

    def handle_data(self, data):
        self.text += data + " "


def test_the_report_stands_alone_keeps_text_as_text_and_is_not_overwritten(cli, feeder, tmp_path):
    name, report, plot = r"<script>$\x$</script>", tmp_path / "report.html", tmp_path / "path.png"
    command = "coordination", feeder(("ab", name), ("Alpha", r"$\x$")), "--active", f"{name}@a=2", "--report", report
    assert cli(*command, "--path", "a,b,c,d", "--plot", plot).code == 0
    page = Page(report)
    assert "script" not in page.tags and page.tags["img"]["src"].endswith(base64.b64encode(plot.read_bytes()).decode())
    for words in (f"{name}@a in group 2", f"{name}@a trips wrongly line bc", __version__, "slow_s = 1.25", "Signature"):
        assert words in page.text
    assert plot.read_bytes().startswith(b"\x89PNG")

    before = report.read_bytes()
    assert "--force" in cli(*command).err and report.read_bytes() == before
    assert cli(*command, "--force").code == 0 and "img" not in Page(report).tags


def test_pieces_give_the_same_result_as_the_whole(cli, monkeypatch):
    command = "coordination", DEMO_SITE, "--fault", "AG", "--arc", "--open", "4-25-1@4", "--workers", 1, "--json"
    whole = cli(*command).json
    monkeypatch.setattr(study, "_FAULTS_PER_PIECE", 70)
    assert whole["findings"] and cli(*command).json == whole


def test_overcurrent_relays_take_their_groups(cli):
    island = "coordination", RING, "--open", "T1", "--open", "T2", "--trace", "--line", "AB", "--json"
    normal, moved = (cli(*island, "--active", f"AB-B-67={group}").json for group in (1, 2))
    timed = [
        next(it for it in each["trace"]["steps"][0]["relays"] if it["relay"] == "AB-B-67") for each in (normal, moved)
    ]
    assert [each["group"] for each in timed] == [1, 2] and timed[0]["due_s"] != timed[1]["due_s"]
    assert any("left out of networks that overcurrent relays protect: SA@S" in each for each in normal["assumptions"])


def test_a_node_breaker_model_is_faulted_at_its_busbars(cli):
    document = cli("coordination", public_file("cgmes/minigrid_BC.zip"), *BOLTED_ABC, "--all", "--json").json
    buses = {fault["element"] for fault in document["faults"] if fault["where"] == "bus"}
    assert "BUSBAR7" in set(document["behind_transformers"]) < buses and not any("NODE" in bus for bus in buses)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fault CG", "one of AG, BC, BCG, ABC"),
        ("--at 50", "from 0 to 1"),
        ("--at nan", "from 0 to 1"),
        ("--bus a --at 0.5", "only busbars"),
        ("--resistance-ohm -1", "from 0 to"),
        ("--line abb", "Did you mean 'ab'"),
        ("--line T", "it is a transformer"),
        ("--open ab --bus b", "b cannot be faulted: it is dead"),
        ("--active ab@a=3", "holds no group 3, only 1 and 2"),
        ("--active x=1", "no relay 'x'"),
        ("--fail ab@a", "use --fail-relay"),
        ("--fail relay --fail-breaker ab@a", "one thing fails at a time"),
        ("--line bc --fail-relay ab@a", "guards none"),
        ("--trace", "one fault, not 6"),
        ("--path a", "two or more"),
        ("--path a,b,a", "two or more different"),
        ("--path a,c", "no branch in service joins a and c"),
        ("--path a,bc,b", "no branch bc in service"),
        ("--path a,b --fault AG --fault BC", "one kind of fault"),
        ("--path a,b --fail relay", "places its own faults"),
        ("--plot x.png", "--path"),
        ("--path a,b --plot x.gif", "a plot's name"),
        ("--report x.pdf", "ends in .html"),
        ("--report nowhere/x.html", "no such folder"),
    ],
)
def test_bad_flags_are_named(run, flags, words):
    ran = run(*flags.split())
    assert (ran.code, ran.out) == (2, "") and words in ran.err


def test_grids_that_it_cannot_study_are_named(cli, run, feeder):
    assert "base kV of 0" in cli("coordination", matpower_file("case14")).err
    dead = run("--open", "G")
    assert dead.code == 1 and "nothing to fault" in dead.err
    bare = feeder((",line,", ",transformer,"))
    (bare / "groups.csv").unlink()
    assert "no relays" in cli("coordination", bare).err
