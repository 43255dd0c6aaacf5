import shutil

import pytest

from tests.support.places import DEMO_SITE, matpower_file, public_file
from tests.support.tables import assert_same_grid, write_tables
from zonewatch.config.loading import load_config, load_grid


def grid_of(path):
    return load_grid(load_config(grid=path))


def assert_site_is_its_model(cli, model, site, flags):
    assert cli("init", model, site, *flags).code == 0
    assert_same_grid(grid_of(site), grid_of(model))
    assert cli("check", site, "--json").json == cli("check", model, "--json").json


@pytest.mark.parametrize("flags", [(), ("--xlsx",), ("--convert",), ("--convert", "--xlsx")])
@pytest.mark.parametrize(
    "model", [matpower_file("case14"), matpower_file("case30pwl"), DEMO_SITE], ids=lambda p: p.stem
)
def test_an_untouched_site_is_its_model(cli, tmp_path, model, flags):
    assert_site_is_its_model(cli, model, tmp_path / "site", flags)


@pytest.mark.parametrize("flags", [(), ("--convert",)])
@pytest.mark.parametrize(
    "model", ["psse/v32_example.raw", "psse/v33_three_winding.raw", "psse/v35_ieee14_node_breaker.raw", "cgmes"]
)
def test_an_untouched_site_is_its_imported_model(cli, tmp_path, model, flags):
    assert_site_is_its_model(cli, public_file(model), tmp_path / "site", flags)


def test_an_edit_takes_effect_and_the_site_moves_with_its_model(cli, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    shutil.copy(matpower_file("case9"), ".")
    assert "zonewatch check case9-site" in cli("init", "case9.m").out
    monkeypatch.chdir(tmp_path)
    site = (tmp_path / "here").rename(tmp_path / "there") / "case9-site"
    branches = site / "tables" / "branches.csv"
    branches.write_text(branches.read_text().replace("1-4-1,,250,", "1-4-1,,123,"))
    assert grid_of(site).branches.rating_mva[0] == 123


def test_given_tables_and_options_are_carried_over(cli, tmp_path):
    write_tables(tmp_path / "more", branches="id,x_pu / 1-4-1,0.5")
    (tmp_path / "old.toml").write_text("[service]\nsettle_s = 9\n")
    flags = ("--tables", tmp_path / "more", "--config", tmp_path / "old.toml", "--json")
    assert (
        str(tmp_path / "site" / "zonewatch.toml")
        in cli("init", matpower_file("case9"), tmp_path / "site", *flags).json["files"]
    )
    assert (grid_of(tmp_path / "site").branches.x_pu[0], load_config(tmp_path / "site").service.settle_s) == (0.5, 9)


@pytest.mark.parametrize("name", ["zonewatch.toml", "tables"])
def test_nothing_is_overwritten(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    ran = cli("init", matpower_file("case9"), tmp_path)
    assert ran.code == 2 and "it exists already" in ran.err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]
