import pytest

from tests.support.places import DEMO_SITE
from tests.web.browser import chromium, opened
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


@pytest.fixture
def page(browser, room):
    with opened(browser, room.daemon.url) as started:
        yield started
