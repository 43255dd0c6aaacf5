import pytest
from playwright.sync_api import expect

from tests.support.places import DEMO_SITE
from tests.web.browser import SIZE, chromium, opened
from tests.web.rooms import TOKEN, running


# Playwright's own event loop must be gone before other tests start theirs, so it does not last the session.
@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="package")
def demo_room(tmp_path_factory):
    config = '[http]\nallowed_hosts = ["Control.Example"]\n[alarms]\non_delay_s = 0.0\noff_delay_s = 0.0\n'
    with running(tmp_path_factory.mktemp("demo"), DEMO_SITE, config, TOKEN) as room:
        yield room


@pytest.fixture
def room(demo_room):
    """The demo grid in its normal state, with a token."""
    demo_room.switch()
    return demo_room


@pytest.fixture(scope="module")
def tab(browser, demo_room):
    with opened(browser, demo_room.daemon.url) as started:
        yield started


@pytest.fixture
def page(tab, room):
    """Loaded afresh in a shared tab, since a profile for each test costs a process."""
    tab.unroute_all(behavior="ignoreErrors")
    tab.set_viewport_size({"width": SIZE[0], "height": SIZE[1]})
    tab.evaluate("sessionStorage.clear(); history.replaceState(null, '', '/')")
    tab.reload()
    expect(tab.locator("#diagram .bus").first).to_be_attached()
    return tab
