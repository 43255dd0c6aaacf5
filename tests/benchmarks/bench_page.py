"""The page on a large grid: how soon it loads and follows a selection, and whether ten open pages slow the analysis.

Each page has a browser profile of its own, so there are ten event streams. Spells with none and with ten alternate.
The browsers take their share of this machine's cores; in a control room they would have their own.
"""

from tests.benchmarks import harness  # isort: skip

import tempfile
import time
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import expect

from tests.benchmarks.bench_daemon import changes, running
from tests.support.places import matpower_grid
from tests.web.browser import chromium, opened

PAGES, SPELLS, CHANGES_PER_SPELL = 10, 2, 10 if harness.QUICK else 30

# Timed in the page, up to the frame that shows it.
UNTIL_DRAWN = """async ([hash, selector]) => {
  const start = hash ? performance.now() : 0;
  if (hash) location.hash = hash;
  do await new Promise(requestAnimationFrame); while (!document.querySelector(selector));
  return (performance.now() - start) / 1000;
}"""


def browse(case, browser, url):
    grid, chance = matpower_grid(case), np.random.default_rng(0)
    with opened(browser, url) as page:
        loads = []
        for _ in range(5):
            page.reload(wait_until="commit")
            loads.append(page.evaluate(UNTIL_DRAWN, ["", "main:has(.item):has(#diagram .bus)"]))
        harness.report(
            "page load", case, "zonewatch", loads, note=page.locator(".counts").inner_text().replace("\n", " ")
        )
        for view, names, drawn in (
            ("at", grid.branches.id, "#detail table"),
            ("relay", grid.relays.id, "#detail .plot"),
            ("outage", grid.branches.id, "#detail .trust"),
        ):
            seconds = [
                page.evaluate(
                    UNTIL_DRAWN,
                    [f"{view}/{name}", f'main:has({drawn}):has(.link.selected[data-id="{name.partition("@")[0]}"])'],
                )
                for name in chance.choice(names, 8, replace=False)
            ]
            harness.report(f"select {view}/", case, "zonewatch", seconds)


def measure(case, folder):
    switchings = changes(matpower_grid(case), [], 2 * SPELLS * CHANGES_PER_SPELL + 1)
    seconds, cpu_s, wall_s = {0: [], PAGES: []}, {0: 0.0, PAGES: 0.0}, {0: 0.0, PAGES: 0.0}
    with running(case, folder) as (_, daemon, scada, _), chromium() as browser:
        process = psutil.Process(daemon.process.pid)
        scada.latency_s(*next(switchings))
        browse(case, browser, daemon.url)
        for count in (0, PAGES) * SPELLS:
            with ExitStack() as stack:
                pages = [stack.enter_context(opened(browser, daemon.url)) for _ in range(count)]
                start_cpu_s, start = sum(process.cpu_times()[:2]), time.perf_counter()
                for step, change in enumerate(islice(switchings, CHANGES_PER_SPELL)):
                    # Now and then the grid rests, so that alarms and advice go out and every page fetches them.
                    time.sleep(2.1 if step % 10 == 0 else 0.1)
                    seconds[count].append(scada.latency_s(*change))
                cpu_s[count] += sum(process.cpu_times()[:2]) - start_cpu_s
                wall_s[count] += time.perf_counter() - start
                for page in pages:
                    expect(page.locator("#ages")).to_contain_text("live")
    for count, timings in seconds.items():
        note = f"the daemon's main process: {100 * cpu_s[count] / wall_s[count]:.0f}% of a core"
        harness.report("breaker to result", case, f"{count} pages open", timings, note=note)


if __name__ == "__main__":
    for case in harness.cases("case1354pegase" if harness.QUICK else "case9241pegase"):
        with tempfile.TemporaryDirectory() as folder:
            measure(case, Path(folder))
