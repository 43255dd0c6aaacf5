"""Shapes, schemes and second mains on the page, with a real broker and Chromium."""

import math

import pytest
from playwright.sync_api import expect

from tests.support.scheme_site import write_site
from tests.web.browser import go, opened
from tests.web.rooms import running


@pytest.fixture(scope="module")
def schemes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schemes")
    with running(folder, write_site(folder / "grid"), "[service]\nslow_lane = false\n") as room:
        yield room


def test_the_api_gives_true_outlines_and_each_relay_s_place(schemes):
    answer = schemes.get("/api/relay?id=ab@A")
    centre = 10.5 * complex(0.1, 1) / abs(complex(0.1, 1))
    radii = [math.dist(point, (centre.real, centre.imag)) for point in answer["active"]["phase_ohm"][0]]
    assert radii == pytest.approx([10.5] * max(len(radii), 20), abs=1e-4)
    second = schemes.get("/api/relay?id=A2")
    assert (second["branch"], second["main"], second["twin"], second["channel"]["id"]) == ("ab", 2, "ab@A", "DIF")
    branches = {it["id"]: it for it in schemes.get("/api/network?focus=A2")["branches"]}
    assert branches["ab"]["breakers"][0]["relays"] == ["ab@A", "A2"]
    assert [(it["fitted"], it["doubt"]) for it in branches["bt"]["breakers"]] == [(True, "unheard"), (False, None)]


def test_zones_are_drawn_and_a_channel_is_lost_in_a_what_if_and_then_really(browser, schemes):
    with opened(browser, schemes.daemon.url) as page:
        detail = page.locator("#detail")
        go(page, "relay/ab@A")
        labels = ["Z5, 3 s", "Z4, 1 s", "Z2, 0.35 s", "Z1, 0 s", "Z3 rev, no timer", "Z5 rev, 3 s"]
        expect(detail.locator("text.zone")).to_have_text(labels)
        expect(detail.locator("polygon.active")).to_have_count(6)
        page.get_by_role("button", name="To earth").click()
        expect(detail.get_by_role("row", name="Z1")).to_contain_text("quadrilateral X 21.00")
        detail.get_by_role("link", name="A2").click()
        expect(detail).to_contain_text("ChannelDIF: in service assumed")

        page.locator("#search input").fill("BLK")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="What if it were lost?").click()
        expect(detail.locator(".chip")).to_contain_text("lose BLK")
        expect(detail).to_contain_text("trips at once for faults outside the line")

        schemes.scada.send("channel/BLK", {"state": "down"})
        expect(detail).to_contain_text("have changed since this study")
        page.locator('#list [data-id="channel_lost:BLK"] a').click()
        expect(detail).to_contain_text("State■ lost")
        expect(page.locator("#diagram .tag.abnormal")).to_have_text("channel lost")
