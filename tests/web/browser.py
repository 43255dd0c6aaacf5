"""Chromium, and pages that note every script error, policy violation and request to another address."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.places import need_tool

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SIZE = 1280, 900
LIMIT_MS = 60_000
"""It only guards against a hang."""


@contextmanager
def chromium():
    path = need_tool("chromium")
    expect.set_options(timeout=LIMIT_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, url, size=SIZE):
    """A page in a profile of its own, once its diagram is drawn."""
    faults = []
    with browser.new_context(viewport={"width": size[0], "height": size[1]}) as context:
        context.set_default_timeout(LIMIT_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        try:
            expect(page.locator("#diagram .bus").first).to_be_attached()
            yield page
        finally:
            assert not faults


def pretend(page, name, fields):
    """Lay these fields over an event's value until the page is loaded again, or with None take the value away."""
    script = """async ([name, fields]) => {
      const { live, redraw } = await import("./static/live.js");
      let value = live[name];
      const get = () => fields && value && { ...value, ...fields };
      Object.defineProperty(live, name, { get, set: (it) => (value = it), configurable: true });
      redraw();
    }"""
    page.evaluate(script, [name, fields])


def go(page, view):
    page.evaluate("(view) => { location.hash = view }", view)
