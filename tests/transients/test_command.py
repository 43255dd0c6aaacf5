import comtrade
import numpy as np
import pytest

from tests.support.places import DEMO_SITE, ROOT

SINGLE, THREE = (ROOT / "config" / "examples" / name for name in ("line-220kv.toml", "line-fault.toml"))


@pytest.mark.parametrize("name", ["out.cfg", "out.cff", "OUT.CFG"])
def test_our_records_open_in_the_comtrade_package(cli, tmp_path, name):
    result = cli("transient", THREE, "--sample-hz", 4800, "--comtrade", tmp_path / name, "--json").json
    theirs = comtrade.load(str(tmp_path / name))
    assert theirs.analog_channel_ids == ["VA", "VB", "VC", "IA", "IB", "IC"]
    assert (theirs.rev_year, theirs.frequency, theirs.cfg.sample_rates) == ("2013", 50, [[4800, 672]])
    assert theirs.trigger_time == pytest.approx(0.06, abs=2e-4)
    peaks = np.abs(np.array(theirs.analog)[:, 288:]).max(axis=1) / 1e3
    assert peaks == pytest.approx(result["ends"][0]["peak_kv"] + result["ends"][0]["peak_ka"], rel=1e-4)


def test_opening_a_source_lowers_a_relays_current(cli, tmp_path):
    flags = DEMO_SITE, "4-12-1@12", "--fault", "abc", "--step-us", 50
    normal, weaker = (cli("transient", *flags, *more, "--json").json for more in ([], ["--open", "2-12-1"]))
    assert weaker["ends"][0]["final_ka"][0] < 0.9 * normal["ends"][0]["final_ka"][0]
    assert [end["end"] for end in normal["ends"]] == ["4-12-1@12", "4-12-1@4"]
    assert any("z0" in note for note in normal["assumed"])


def test_the_table_and_the_plot(cli, tmp_path):
    ran = cli("transient", THREE, "--duration-ms", 5, "--plot", tmp_path / "waves.svg")
    assert "Phase A to earth fault through 8 ohm at 35% of the line" in ran.out
    assert "Current into the line (kA)" in (tmp_path / "waves.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((SINGLE, "--step-us", 900), "longer than the line's travel time, 843.3 us"),
        ((SINGLE, "--fault", "BC"), "the only fault is AG"),
        ((SINGLE, "--position", 1.5), "--position: it must be less than or equal to 1"),
        ((SINGLE, "--angle-deg", "nan"), "--angle-deg"),
        ((SINGLE, "--duration-ms", 50_000), "the limit is 2,000,000"),
        ((SINGLE, "--duration-ms", 1, "--comtrade", "out.txt"), "must end in .cfg or .cff"),
        ((DEMO_SITE,), "a grid and a relay"),
        ((DEMO_SITE, "4-12-1"), "4-12-1@4"),
        ((DEMO_SITE, "4-12-1@4", "--open", "4-12-1"), "open or dead"),
        ((DEMO_SITE, "4-12-1@4", "--load-mw", 1e5), "cannot carry"),
    ],
)
def test_what_cannot_be_run_is_refused(cli, arguments, said):
    ran = cli("transient", *arguments)
    assert ran.code == 2 and said in ran.err


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "length_km = 200",
            "lenght_km = 200",
            "line 7, line.lenght_km: there is no such key. Did you mean 'length_km'",
        ),
        ("c_nf_km = 14", "c_nf_km = 0", "line 10, line.c_nf_km"),
        ("phases = 1", "phases = 3", "three phases need the zero sequence: line.r0_ohm_km"),
        ("emf_pu = 1", "emf_pu = 0", "needs an emf_pu above 0"),
    ],
)
def test_a_mistake_in_the_file_is_named(cli, tmp_path, old, new, said):
    (tmp_path / "line.toml").write_text(SINGLE.read_text().replace(old, new))
    ran = cli("transient", tmp_path / "line.toml")
    assert ran.code == 2 and said in ran.err
