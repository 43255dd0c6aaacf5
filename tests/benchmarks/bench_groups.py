"""`groups design` as a user runs it: on all cores, from reading the grid to the last setting sheet. It has no peer."""

from tests.benchmarks.harness import QUICK, cases, peak_mb, report, timed  # isort: skip

import contextlib
import io
import json
import tempfile

from tests.support.places import matpower_file
from zonewatch.cli.main import run


def main():
    for name in cases("case30" if QUICK else "case_ACTIVSg200"):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
            _, seconds = timed(run, ["groups", "design", str(matpower_file(name)), "--out", folder, "--json"])
        found = json.loads(printed.getvalue())
        note = f"{found['outages']} outages, {found['groups']} groups, {len(found['uncovered'])} cases uncovered"
        note += f", {len(found['shortfalls'])} shortfalls"
        report("groups design", name, "zonewatch", seconds, peak_mb(), note)


if __name__ == "__main__":
    main()
