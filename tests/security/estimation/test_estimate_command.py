import json

import pytest

from tests.support.places import DEMO_SITE

EXAMPLE = DEMO_SITE / "measurements.csv"


def test_the_example_names_its_meter_and_its_breaker(cli):
    document = cli("estimate", DEMO_SITE, EXAMPLE, "--json").json
    assert [bad["point"] for bad in document["bad_data"]] == ["1-12-1@1/p_mw"]
    assert [(each["breakers"], each["reported"]) for each in document["suspect_breakers"]] == [(["12-17-1@12"], "open")]
    assert "12-17-1 is reported open, but it carries" in cli("estimate", DEMO_SITE, EXAMPLE).out
    assert cli("estimate", DEMO_SITE, EXAMPLE, "--close", "12-17-1", "--json").json["suspect_breakers"] == []


def test_a_scan_message_gives_what_its_table_gives(cli, tmp_path):
    rows = [line.split(",") for line in EXAMPLE.read_text().splitlines()[1:]]
    breakers = {point: state for point, _, state in rows if state}
    values = {point: float(value) for point, value, _ in rows if value}
    (file := tmp_path / "scan.json").write_text(json.dumps({"breakers": breakers, "measurements": values}))
    assert cli("estimate", DEMO_SITE, file, "--json").json == cli("estimate", DEMO_SITE, EXAMPLE, "--json").json


def test_one_meter_is_partial_and_none_is_a_failure(cli, tmp_path):
    (file := tmp_path / "one.csv").write_text("point,value,quality\n9/p_mw,-70,good\n8/p_mw,1e9,bad\n")
    document = cli("estimate", DEMO_SITE, file, "--json").json
    assert (document["status"], document["critical"]) == ("partial", ["9/p_mw"])
    assert document["buses"][8]["p_mw"] == pytest.approx(-70, abs=0.01)
    assert [note.rpartition(": ")[2] for note in document["notes"]] == ["quality", "8/p_mw"]
    file.write_text("point,value\n9/p_mw,\n")
    ran = cli("estimate", DEMO_SITE, file, "--json")
    assert (ran.code, json.loads(ran.out)["status"]) == (1, "unobservable")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("m.csv", "point,value\n9/p_mv,1\n", "Did you mean '9/p_mw'"),
        ("m.csv", "point,value\n9/p_mw,1\n9/p_mw,2\n", "9/p_mw"),
        ("m.csv", "point,value\n12-17-1,0\n", "a breaker takes a state"),
        ("m.json", '{"measurements": {"99/p_mw": 1}}', "no '99/p_mw'"),
        ("m.json", '{"measurements": ', "no scan message"),
        ("m.json", '{"quality": "bad", "measurements": {}}', "not believed"),
    ],
)
def test_mistakes_name_the_file_and_the_rule(cli, tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    ran = cli("estimate", DEMO_SITE, tmp_path / name)
    assert ran.code == 2
    assert name in ran.err
    assert words in ran.err
