"""The manual's commands run, its links lead somewhere, and it explains every alarm."""

import re
import shlex
import shutil

import pytest

from tests.support.places import ROOT
from zonewatch.alarms.catalogue import KINDS
from zonewatch.cli.main import COMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page, fence="sh"):
    blocks = re.findall(rf"```{fence}\n(.*?)```", page.read_text(), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("zonewatch ")]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_its_commands_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        ran = cli(*arguments)
        assert ran.code == 0 and ran.out, (arguments, ran.err)


def test_commands_that_need_a_broker_or_your_own_files_have_the_flags_that_it_shows(cli):
    shown = [arguments for page in PAGES for arguments in commands(page, "text")]
    assert shown
    for name, *rest in shown:
        usage = cli(name, *rest[: name in ("groups", "overcurrent")], "--help")
        assert usage.code == 0 and all(word in usage.out for word in rest if word.startswith("--")), (name, rest)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^) ]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], anchor


def test_it_explains_every_alarm_and_shows_every_command():
    explained = (ROOT / "docs/alarms.md").read_text()
    assert [kind for kind in KINDS if f"`{kind}`" not in explained] == []
    everything = "".join(page.read_text() for page in PAGES)
    assert [name for group in COMMANDS.values() for name in group if f"zonewatch {name}" not in everything] == []
