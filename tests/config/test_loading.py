from pathlib import Path

import pytest

from tests.support.tables import refusal
from zonewatch.config.former_keys import FORMER_KEYS
from zonewatch.config.loading import load_config, load_grid
from zonewatch.config.sections import Config
from zonewatch.inputs.errors import InputError

CLEAN = '[grid]\nname = "حماة"\ntables = ["in/a"]\n[service]\nsettle_s = 2.5\nslow_lane = false\nlog_level = "debug"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **keywords):
        (tmp_path / "zonewatch.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "zonewatch.toml", **keywords)

    return load


def test_no_file_gives_the_defaults_and_no_grid():
    assert load_config() == Config()
    assert "no grid is named" in refusal(load_grid, Config())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN, "utf-16"),
        (
            CLEAN.replace("[service]", "[ Service ]").replace("settle_s", "Settle-S").replace("debug", " DEBUG "),
            "utf-8",
        ),
        (CLEAN.replace("false", "False").replace("2.5", "2,5").replace('"debug"', "“debug”"), "utf-8"),
        (CLEAN.replace("false", '"no"').replace("2.5", '"2.5"').replace('["in/a"]', r"'in\a'"), "utf-8"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(load, tmp_path, text, encoding):
    config = load(text, encoding)
    assert config == load(CLEAN)
    assert (config.grid.name, config.grid.tables, config.service.settle_s) == ("حماة", (tmp_path / "in/a",), 2.5)


def test_a_code_page_is_named_by_the_file_or_by_a_flag(load):
    assert "line 2: the text is not UTF-8" in refusal(load, CLEAN, "cp1256")
    assert load(CLEAN.replace("tables", 'encoding = "cp1256"\ntables'), "cp1256").grid.name == "حماة"
    assert load(CLEAN, "cp1256", overrides={"grid": {"encoding": "cp1256"}}).grid.name == "حماة"
    assert load("# حماة\n", "cp1256") == Config()


def test_all_problems_come_at_once_with_their_lines(load):
    text = 'settle_s = 1\n[servce]\n[service]\nsetle_s = 1\nrefresh_s = nan\nslow_lane = 1\nheartbeat_s = "soon"\n'
    assert [line.split(".toml, ")[1] for line in refusal(load, text).splitlines()] == [
        "line 1, settle_s: there is no such section or option. It belongs under [service].",
        "line 2, servce: there is no such section or option. Did you mean 'service'?",
        "line 4, service.setle_s: there is no such option. Did you mean 'settle_s'?",
        "line 5, service.refresh_s: it must be a finite number",
        "line 6, service.slow_lane: it must be true or false",
        "line 7, service.heartbeat_s: it must be a number",
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r'path = "C:\Users\grid.m"', "Put a Windows path between single quotes"),
        ("path = grid.m", "Text goes between double quotes"),
        ("path =", "Give it a value"),
        ("name = 1,500", "decimal point"),
        ("[grid]", "Keep one of the two"),
    ],
)
def test_bad_syntax_gets_its_line_and_a_remedy(load, line, words):
    message = refusal(load, f"[grid]\n{line}\n")
    assert "zonewatch.toml, line 2" in message and words in message


def test_a_key_in_two_spellings_is_refused(load):
    assert "service.settle_s: it is given twice" in refusal(load, "[service]\nsettle_s = 1\nSETTLE_S = 2\n")


def test_no_problem_repeats_a_secret(load):
    for text in ('password = "hunter2"', 'url = "mqtt://me:hunter2@localhost"', "password = hunter2"):
        assert "hunter2" not in refusal(load, f"[broker]\n{text}\n")


def test_a_missing_file_is_named(tmp_path):
    assert "site.toml: there is no such file" in refusal(load_config, tmp_path / "site.toml")
    assert "site.toml: there is no such file" in refusal(load_config, None, tmp_path / "site.toml")


def test_flags_beat_the_environment_which_beats_the_file(load, monkeypatch):
    given = {"SERVICE__SETTLE_S": "7", "SERVICE__SLOW_LANE": "true", "GRID__NAME": "1.10", "BROKER__KEEPALIVE_S": "30"}
    for name, value in (given | {"HTTP__ALLOWED_HOSTS": '["a", "b"]', "BROKER_PASSWORD": "x"}).items():
        monkeypatch.setenv(f"ZONEWATCH_{name}", value)
    config = load(CLEAN, overrides={"service": {"settle_s": 0.0, "log_level": None}})
    assert (config.service.settle_s, config.service.slow_lane, config.service.log_level) == (0, True, "debug")
    assert (config.grid.name, config.broker.keepalive_s, config.http.allowed_hosts) == ("1.10", 30, ("a", "b"))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("SERVICE__SETTLE_S", "-1", "the environment, service.settle_s: it must be greater than or equal to 0"),
        ("SERVICE__SETLE_S", "1", "Did you mean 'settle_s'?"),
        ("SERVCE__SETTLE_S", "1", "Did you mean 'service'?"),
        ("HTTP__ALLOWED_HOSTS", "a,b", "A list is JSON"),
    ],
)
def test_mistakes_in_the_environment_are_named_as_such(load, monkeypatch, name, value, words):
    monkeypatch.setenv(f"ZONEWATCH_{name}", value)
    assert words in refusal(load, CLEAN)


def test_a_site_keeps_its_grid_under_another_configuration(load, tmp_path):
    load(CLEAN)
    (tmp_path / "other.toml").write_text('[grid]\npath = "other.m"\n[service]\nsettle_s = 9\n')
    config = load_config(tmp_path / "other.toml", tmp_path)
    assert (config.grid.path, config.service.settle_s, config.service.log_level) == (tmp_path, 9, "debug")
    assert load_config(tmp_path / "other.toml", Path("named.m")).grid.path == Path("named.m")


@pytest.mark.parametrize(("section", "former"), FORMER_KEYS)
def test_a_former_key_sets_the_present_option(section, former, tmp_path, monkeypatch):
    present = FORMER_KEYS[section, former]
    default = getattr(getattr(load_config(), section), present)
    value = default + 1 if isinstance(default, int) else default * 1.05
    (path := tmp_path / "old.toml").write_text(f"[{section}]\n{former} = {value}\n")
    assert getattr(getattr(load_config(path), section), present) == value
    monkeypatch.setenv(f"ZONEWATCH_{section}__{former}".upper(), str(value))
    assert getattr(getattr(load_config(), section), present) == value


def test_a_problem_with_a_former_key_names_it_as_written(tmp_path):
    (path := tmp_path / "old.toml").write_text("[protection]\n\nzone2_most = 0\n")
    with pytest.raises(InputError, match=r"line 3, protection\.zone2_most"):
        load_config(path)
    path.write_text("[protection]\nmax_zone2_reach = 3\nzone2_most = 3\n")
    with pytest.raises(InputError, match="given twice"):
        load_config(path)
