"""The page on a large grid: how soon it loads and follows a selection, and whether ten open pages slow the analysis.

Spells alternate between no page, the requests of ten pages (as from other machines), and ten pages in Chromium, which
also draws on this machine's cores. Each of those has a browser profile of its own, and so its own event stream.
"""

from tests.benchmarks import harness  # isort: skip

import tempfile
import threading
import time
import urllib.request
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from tests.benchmarks.bench_daemon import changes, running
from tests.support.places import matpower_grid
from tests.web.browser import chromium, opened

PAGES, SPELLS, CHANGES_PER_SPELL = 10, 2, 10 if harness.QUICK else 20
PAGE_REFRESH_S = 0.7
SCREEN = 1920, 1080

# Timed in the page, up to the frame that shows it.
UNTIL_DRAWN = """async ([hash, selector]) => {
  const start = hash ? performance.now() : 0;
  if (hash) location.hash = hash;
  do await new Promise(requestAnimationFrame); while (!document.querySelector(selector));
  return (performance.now() - start) / 1000;
}"""


def browse(case, browser, url):
    grid, chance = matpower_grid(case), np.random.default_rng(0)
    with opened(browser, url, SCREEN) as page:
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


@contextmanager
def requests_of_a_page(url):
    """What a page on another machine costs this one: its stream, and its requests again after all news."""
    done, opener = threading.Event(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def follow():
        with opener.open(f"{url}/api/events") as stream:
            is_news, asked = True, 0.0
            while not done.is_set():
                is_news |= stream.readline().startswith(b"event: security")
                if is_news and time.monotonic() > asked + PAGE_REFRESH_S:
                    for path in ("board", "network"):
                        opener.open(f"{url}/api/{path}").read()
                    is_news, asked = False, time.monotonic()

    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(follow)
        try:
            yield
        finally:
            done.set()
        following.result()


def measure(case, folder):
    switchings = changes(matpower_grid(case), [], 1 + 3 * SPELLS * CHANGES_PER_SPELL)
    with running(case, folder) as (_, daemon, scada, _), chromium() as browser:
        audiences = {
            "no page": nullcontext,
            "10 pages' requests": lambda: requests_of_a_page(daemon.url),
            "10 pages in Chromium": lambda: opened(browser, daemon.url, SCREEN),
        }
        seconds, cpu_s = defaultdict(list), defaultdict(float)
        process = psutil.Process(daemon.process.pid)
        scada.latency_s(*next(switchings))
        browse(case, browser, daemon.url)
        for who, watch in [*audiences.items()] * SPELLS:
            with ExitStack() as stack:
                for _ in range(PAGES):
                    stack.enter_context(watch())
                cpu_s[who] -= sum(process.cpu_times()[:2])
                for step, change in enumerate(islice(switchings, CHANGES_PER_SPELL)):
                    # Now and then the grid rests, so that alarms and advice go out and every page fetches them.
                    time.sleep(2.1 if step % 10 == 0 else 0.1)
                    seconds[who].append(scada.latency_s(*change))
                cpu_s[who] += sum(process.cpu_times()[:2])
    for who, timings in seconds.items():
        note = f"CPU of the daemon's main process: {1e3 * cpu_s[who] / len(timings):.0f} ms a change"
        harness.report("breaker to result", case, who, timings, note=note)


if __name__ == "__main__":
    for case in harness.cases("case1354pegase" if harness.QUICK else "case9241pegase"):
        with tempfile.TemporaryDirectory() as folder:
            measure(case, Path(folder))
