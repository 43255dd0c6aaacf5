"""Installed outside the checkout, as a wheel and from a git URL. The libraries are borrowed from this environment."""

import re
import subprocess
import sys
import sysconfig
import urllib.request
import venv
from pathlib import Path

import pytest

from tests.support.places import ROOT, need_tool

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def install(folder, what):
    venv.create(folder / "env")
    subprocess.run([*PIP, "--python", folder / "env/bin/python", "install", "--no-compile", *OFFLINE, what], check=True)
    return folder / "env/bin/zonewatch"


@pytest.fixture
def borrowed(tmp_path):
    """A path in a .pth file is searched after the environment's own, and its own .pth files are not read."""
    own = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path / "env"}))
    own.mkdir(parents=True)
    (own / "borrowed.pth").write_text(sysconfig.get_path("purelib"))


@pytest.mark.usefixtures("borrowed")
def test_the_demo_tells_its_story_from_a_wheel(tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
    command = [install(tmp_path, next(tmp_path.glob("*.whl"))), "demo"]
    story = ["Open: 12-17-1@12", "Switch the relay", "at 115%", "Phase B to earth", "62% of the line", "lower THAWRA"]
    story += ["(23-24-1@23) from group 1 to group 2", "would have tripped 23-24-1@23"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        told = ""
        while not all(part in told for part in story) and (line := demo.stdout.readline()):
            told += " " + line.strip()
        try:
            assert [part for part in story if part not in told] == [], told
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"<html" in opener.open(re.search(r"http://127\S+", told)[0], timeout=30).read()
        finally:
            demo.terminate()
        assert (demo.communicate()[1], demo.returncode) == ("", 0)


@pytest.mark.usefixtures("borrowed")
def test_a_git_url_installs_with_its_demo_site(tmp_path):
    need_tool("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    zonewatch = install(tmp_path, f"git+{ROOT.as_uri()}")
    (site,) = tmp_path.glob("env/lib/*/site-packages/zonewatch/_config/demo")
    assert '"buses":27' in subprocess.check_output([zonewatch, "check", site, "--json"], cwd=tmp_path, text=True)
