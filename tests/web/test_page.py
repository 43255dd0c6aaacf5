"""The page in Chromium, before the real daemon."""

import re
import shutil
import signal
from contextlib import ExitStack
from itertools import pairwise

from playwright.sync_api import expect

from tests.support.broker import wait_until
from tests.support.places import ROOT
from tests.web.browser import go, opened, pretend
from tests.web.rooms import SIGNED, TOKEN, running
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.transients.recorder import fault_records

LINE, RELAY = "12-17-1", "23-24-1@23"
SCRIPT, ARABIC = "<script>document.title='x'</script>", "محطة حلب"
NORMAL = {"operating_state": "normal", "status": "ok", "ac": {"status": "ok", "worst": [], "violation_count": 0}}


def item(page, name):
    return page.locator(f'#list [data-id="{name}"]')


def has_class(name):
    return re.compile(rf"\b{name}\b")


def sign_in(page, token=TOKEN):
    page.get_by_label("Your name").fill("shift 2")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def test_an_opened_breaker_brings_its_advisory_and_closing_it_takes_that_away(page, room):
    expect(page.locator("h1")).to_contain_text("Alert")
    expect(page.locator("#state .flag").first).to_have_text("assumed")
    room.scada.breaker(f"{LINE}@12", "open")
    room.scada.breaker("22-24-1@22", "open")
    advisory = room.scada.wait(f"advisory/{RELAY}")
    expect(page.locator("h1")).to_contain_text("Emergency")
    expect(page).to_have_title(re.compile("^EMERGENCY"))
    expect(page.locator("#list .advisory").first).to_contain_text("Switch the relay at")
    expect(page.locator("#next")).to_contain_text(f"Switch {RELAY}")
    expect(page.locator(f'[data-breaker="{LINE}@12"]')).to_have_class(has_class("open abnormal"))
    expect(page.locator(f'[data-breaker="{LINE}@17"]')).to_have_class(has_class("closed"))
    expect(page.locator("#diagram .tag.over")).to_have_text(
        f"▲ {room.scada.standing['security']['worst'][0]['loading_pct']:.0f}%"
    )

    page.locator(f'[data-breaker="{RELAY}"].advised').click()
    expect(page.locator("#detail .advice-box")).to_contain_text(advisory["text"])
    expect(page.locator("#detail .advice-box")).to_contain_text(f"It mends{advisory['mends']['faults']} simulated")
    expect(page.locator("#detail polygon.active")).to_have_count(3)
    expect(page.locator("#detail polygon.advised")).to_have_count(3)
    advised = page.get_by_role("row", name="Zone 2 R phase").get_by_role("cell").nth(2)
    expect(advised).to_have_text(f"{advisory['settings']['r2pp_ohm']:.2f}")

    room.switch()
    expect(page.locator("#list .advisory")).to_have_count(0)
    expect(page.locator("#detail")).to_contain_text("No change is advised")


def test_a_group_to_leave_before_closing_is_shown_beyond_its_advisory(browser, tmp_path):
    relay, valley = "2-3-1@2", ROOT / "config/examples/valley/valley.raw"
    with running(tmp_path, valley, "[service]\nslow_lane = false\n") as room, opened(browser, room.daemon.url) as page:
        room.switch("3-4-1")
        go(page, f"relay/{relay}")
        expect(page.locator("#detail .advice-box")).to_contain_text("Return before closing3-4-1@3, 3-4-1@4")
        room.scada.send(f"relay/{relay}", {"active_group": 4})
        expect(page.locator("#detail .advice-box")).to_have_count(0)
        expect(page.locator("#detail")).to_contain_text("from group 4 to group 1 before closing")
        room.scada.send(f"relay/{relay}", {"active_group": 1})
        expect(page.locator("#detail .advice-box")).to_contain_text("only if the outage goes on")
        room.scada.send(f"relay/{relay}", {"active_group": 4})
        room.scada.breaker("3-4-1@3", "closed")
        expect(page.locator("#detail")).to_contain_text("to group 1 now: 3-4-1@3 closed first")


def test_an_alarm_is_acknowledged_and_shelved_by_keyboard(page, room):
    room.switch("18-20-1")
    alarm = item(page, "trip:18-20-1")
    alarm.get_by_role("button", name="Acknowledge").press("Enter")
    sign_in(page, "wrong")
    expect(page.locator("#sign-in .error")).to_have_text("The token is missing or wrong.")
    sign_in(page)
    room.scada.wait("alarm/trip:18-20-1", lifecycle="acknowledged", by="shift 2")
    expect(alarm).to_contain_text("acknowledged by shift 2")
    expect(alarm).to_be_focused()

    alarm.get_by_role("button", name="Shelve").press("Enter")
    expect(page.get_by_label("Why")).to_be_focused()
    page.keyboard.type("planned work\n")
    room.scada.wait("alarm/trip:18-20-1", lifecycle="shelved", note="planned work")
    expect(alarm).to_have_count(0)
    page.get_by_label("Show").select_option("shelved")
    alarm.get_by_role("button", name="Unshelve").press("Enter")
    room.scada.wait("alarm/trip:18-20-1", lifecycle="unacknowledged")
    page.get_by_role("button", name="History").click()
    expect(page.locator("#list .item", has_text="alarm shelved")).to_contain_text("planned work")


def test_acknowledging_under_a_filter_spares_what_it_hides(page, room):
    room.switch("1-20-1")
    page.get_by_role("button", name="Sign in").first.click()
    sign_in(page)
    group = page.locator(".group", has=page.locator(".cause", has_text="1-20-1"))
    expect(group.locator('[data-id="trip:1-20-1"]')).to_be_attached()
    page.get_by_label("Filter by words").fill("overload:")
    expect(item(page, "trip:1-20-1")).to_have_count(0)
    with page.expect_response("**/api/alarm*") as answer:
        group.locator(".cause button").first.press("Enter")
    assert {it["kind"] for it in answer.value.json()["changed"]} == {"overload"}


def test_news_takes_neither_focus_nor_scroll(page, room):
    page.set_viewport_size({"width": 1280, "height": 720})
    held = item(page, "overload:2-12-1").get_by_role("button", name="Shelve")
    held.focus()
    page.locator("#detail").evaluate("(it) => { it.style.maxHeight = '150px'; it.scrollTop = 40 }")
    room.switch(LINE)
    expect(item(page, f"trip:{LINE}")).to_be_attached()
    expect(held).to_be_focused()
    assert page.locator("#detail").evaluate("(it) => it.scrollTop") == 40
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")


def test_a_what_if_shows_what_would_follow_and_changes_nothing(page, room):
    page.get_by_role("link", name="What if").click()
    page.locator(f'[data-breaker="{LINE}@17"]').click()
    expect(page.locator(".supposed-box .plate")).to_contain_text("Emergency")
    expect(page.locator("#diagram .tag.foreseen")).to_contain_text("→115%")
    expect(page.locator("h1")).to_contain_text("Alert")
    assert room.get("/api/overview")["security"]["open_breakers"] == []

    page.keyboard.press("/")
    page.keyboard.type("G5-1\n")
    expect(page.locator(".chip")).to_have_text([f"open {LINE}@17 ✕", "open G5-1 ✕"])
    expect(page.locator(".supposed-box").get_by_role("link", name=RELAY, exact=True)).to_be_visible()
    room.switch("18-20-1")
    expect(page.locator(".supposed-box")).to_contain_text("Breakers or channels have changed since this study")


def test_a_trip_shows_its_waveforms_and_an_outage_its_overloads_and_redispatch(page, room):
    room.switch(LINE)
    record = fault_records(Snapshot.normal(room.grid), LINE, "AG", 0.4, resistance_ohm=5.0, seed=1)[f"{LINE}@12"]
    room.scada.send(f"record/{LINE}@12", record)
    item(page, f"trip:{LINE}").get_by_role("link").press("Enter")
    expect(page.locator("#detail")).to_contain_text("Phase A to earth")
    expect(page.get_by_role("img", name="Current, kA").locator("polyline")).to_have_count(3)

    advice = room.scada.wait("redispatch", lambda it: it["trigger"] == "outage" or it["shed"])
    worst = next(it for it in room.scada.standing["security"]["worst"] if it["contingency"])
    go(page, f"outage/{worst['contingency']}")
    row = page.locator("#detail tr", has_text=worst["element"]).first
    expect(row).to_contain_text(f"{worst['loading_pct']:.0f}%")
    page.get_by_role("link", name="The whole redispatch").click()
    expect(page.locator("#detail .advice-box")).to_contain_text(advice["text"])
    expect(page.locator("#next")).to_contain_text(advice["moves"][0]["name"])


def test_the_tick_is_only_for_a_verdict_without_assumptions(page):
    state = page.locator("#state")
    pretend(page, "security", NORMAL)
    expect(state.locator("h1")).to_have_text("✓ Normal")
    expect(state.locator(".flag")).to_have_count(0)
    pretend(page, "security", NORMAL | {"status": "assumed", "ac": {"status": "off"}})
    expect(state.locator(".plate")).to_have_text("≈ NormalWithin limits only if the assumed data hold")
    expect(state.locator(".flag")).to_have_text(["assumed", "voltages unchecked"])


def test_what_is_assumed_is_flagged_where_it_is_acted_on(page, room):
    assumed = room.scada.wait("security")["assumed_injections"]
    expect(page.locator("#detail dl")).to_contain_text(f"Not metered{assumed} loads and generators assumed")
    expect(page.locator('#list [data-id="overload:2-12-1"] .flag')).to_have_text("assumed")
    expect(page.locator("#ages .flag")).to_have_text("no heartbeat")
    step = page.locator("#next li", has=page.locator('[href="#redispatch"]'))
    expect(step).to_contain_text("assumed")
    pretend(page, "security", {"status": "stale"})
    expect(step.locator(".flag").first).to_have_text("stale data")
    expect(page.locator("#detail h2 .flag")).to_have_text("stale data")
    expect(page.locator("#legend")).to_contain_text("loading as last known")


def test_a_redispatch_tells_what_it_leaves_and_when_to_wait(page, room):
    room.scada.wait("redispatch")
    text = "Move it; but first see that it does not reclose."
    pretend(page, "redispatch", {"text": text, "unanswered": ["overload:1-20-1", "overload:4-11-1"]})
    expect(page.locator("#next")).to_contain_text("wait for reclosing")
    expect(page.locator("#next")).to_contain_text("leaves 2 overload alarms")
    go(page, "redispatch")
    expect(page.locator("#detail p", has_text="not treated").get_by_role("link")).to_have_text(["1-20-1", "4-11-1"])


def test_no_advice_does_not_read_as_no_need(page):
    pretend(page, "security", {"violation_count": 0, "ac": {"status": "ok", "worst": [], "violation_count": 3}})
    pretend(page, "redispatch", None)
    pretend(page, "overview", {"first_alarm": None, "first_advisory": None, "shelved": 2})
    go(page, "redispatch")
    expect(page.locator("#detail")).to_contain_text("The AC check finds violated limits even so")
    expect(page.locator("#next p")).to_have_text(
        "The grid is not secure, though no alarm or advice stands, but for 2 shelved or disabled alarms."
    )

    page.route("**/api/relay*", lambda it: it.fulfill(json=it.fetch().json() | {"failing": "no memory"}))
    go(page, "relay/1-17-1@1")
    expect(page.locator("#detail")).to_contain_text("The advice study fails")
    expect(page.locator("#detail")).not_to_contain_text("No change is advised")

    page.route("**/api/relay*", lambda it: it.fulfill(json=it.fetch().json() | {"pending": True}))
    go(page, f"relay/{RELAY}")
    expect(page.locator("#detail")).to_contain_text("not judged yet")
    expect(page.locator("#detail")).not_to_contain_text("No change is advised")


def test_the_top_row_stays_in_view_with_a_long_name_and_a_link_shows_its_view(page):
    page.evaluate("sessionStorage.setItem('zonewatch', JSON.stringify({by: 'shift leader '.repeat(7), token: 'x'}))")
    expect(page.locator("#ages")).to_contain_text("shift leader")
    for number, (width, height) in enumerate([(1280, 720), (800, 1000), (420, 800)]):
        page.set_viewport_size({"width": width, "height": height})
        go(page, f"at/bus:{number + 1}")
        expect(page.locator("#detail h2")).to_contain_text(f"Bus {number + 1}")
        for part in page.locator("#detail h2, h1, #ages b, #ages button").all():
            expect(part).to_be_in_viewport(ratio=0.99)


def test_the_diagram_pans_and_zooms(page):
    def place(name):
        return page.locator(f'#diagram [data-id="bus:{name}"] .dot').bounding_box()["x"]

    x, apart = place(12), place(1) - place(12)
    page.keyboard.press("2")
    page.keyboard.press("ArrowLeft")
    assert place(12) > x + 30
    box = page.locator('#diagram [data-id="bus:12"] .dot').bounding_box()
    page.mouse.move(box["x"] + 6, box["y"] + 6)
    page.mouse.down()
    page.mouse.move(box["x"] - 194, box["y"] + 6, steps=4)
    page.mouse.up()
    assert abs(place(12) - (box["x"] - 200)) < 1 and "#" not in page.url
    dot = page.locator('#diagram [data-id="bus:1"] .dot')
    before = dot.get_attribute("cx")
    page.keyboard.press("+")
    expect(dot).not_to_have_attribute("cx", before)
    assert place(1) - place(12) > 1.3 * apart


def test_seven_tabs_of_one_browser_are_all_live(page, room):
    """A browser has six connections for a host, so a stream for each tab would leave none for requests."""
    with ExitStack() as tabs:
        for _ in range(6):
            last = tabs.enter_context(page.context.new_page())
            last.set_viewport_size({"width": 400, "height": 300})
            last.goto(room.daemon.url)
        room.switch(LINE)
        for tab in (page, last):
            expect(item(tab, f"trip:{LINE}")).to_be_attached()


def town_with_odd_names(folder):
    folder.mkdir()
    for path in (ROOT / "config" / "examples" / "town").glob("*.csv"):
        if path.name != "events.csv":
            text = path.read_text(encoding="utf-8").replace("School", SCRIPT).replace("Hospital", ARABIC)
            (folder / path.name).write_text(text, encoding="utf-8")
    return folder


def test_a_read_only_site_with_odd_names_that_goes_quiet(browser, tmp_path):
    config = "[telemetry]\nexpect_heartbeat = true\nsilent_after_s = 2.0\n"
    with (
        running(tmp_path, town_with_odd_names(tmp_path / "town"), config) as room,
        opened(browser, room.daemon.url) as page,
    ):
        warnings, state = page.locator("#warnings"), page.locator("h1")
        room.switch("LA2")
        lost = item(page, "supply_lost")
        expect(lost).to_contain_text(f"{SCRIPT} and {ARABIC} (500 customers")
        expect(lost.locator("bdi", has_text=ARABIC)).to_have_text(ARABIC)
        expect(page.locator("#diagram .label.dead")).to_have_text([f"✕ {SCRIPT[:23]}…", f"✕ {ARABIC}"])
        assert page.locator("script").count() == 1

        expect(page.locator("#ages")).to_contain_text("read-only")
        expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)
        status, body = room.ask("/api/alarm", {"action": "acknowledge", "ids": ["supply_lost"], "by": "x"}, **SIGNED)
        assert status == 403 and "read-only" in body["error"]

        go(page, "reliability")
        expect(page.locator("#detail")).to_contain_text("500 customers out")
        expect(page.get_by_role("row", name="SAIFI").first).to_contain_text("0.600")

        expect(warnings).to_contain_text("SCADA is silent")
        expect(state).to_contain_text("Unknown")
        expect(page.locator("#state .flag").first).to_have_text("stale")
        expect(page.locator("#detail .head").first).to_contain_text("15 unconfirmed breakers")
        expect(page.locator("#detail .advice-box .head")).to_contain_text("Close nothing yetin doubt")
        expect(page.locator("#detail .advice-box").get_by_role("link", name="TIE@A3")).to_be_visible()
        expect(page.locator("#next li").first).to_contain_text("Supplystale data Do not close TIE@A3")

        room.daemon.process.send_signal(signal.SIGSTOP)
        expect(warnings).to_contain_text("No connection to zonewatch")
        room.daemon.process.send_signal(signal.SIGCONT)
        expect(warnings).not_to_contain_text("No connection")

        assert room.daemon.stop() == 0
        expect(warnings).to_contain_text("No connection to zonewatch")
        expect(page).to_have_title(re.compile("^NO CONNECTION"))
        expect(page.locator("#next")).to_contain_text("Work from SCADA")


def add_rows(path, rows):
    path.write_text("\n".join([*path.read_text().splitlines(), *rows]))


def test_overcurrent_advice_is_found_at_its_breaker_and_a_grid_reloaded_large_shows_a_neighbourhood(browser, tmp_path):
    site = shutil.copytree(ROOT / "config" / "examples" / "ring", tmp_path / "ring")
    with running(tmp_path, site, "[service]\nslow_lane = false\n") as room, opened(browser, room.daemon.url) as page:
        expect(page.locator("#warnings")).to_contain_text("Nothing has been heard from SCADA")
        room.switch("T1", "T2")
        relays = room.grid.overcurrent_relays
        advisory = wait_until(
            lambda: [it for it in room.scada.below("advisory").values() if it["relay"] in relays.index]
        )[0]
        row = relays.index[advisory["relay"]]
        breaker = f"{room.grid.branches.id[relays.branch[row]]}@{room.grid.buses.id[relays.bus[row]]}"
        page.get_by_label("Find in the grid").fill(advisory["relay"])
        page.keyboard.press("Enter")
        expect(page.locator("#detail")).to_contain_text(f"Pickup{advisory['settings']['pickup_a']:.0f} A")
        expect(page.locator(".breaker.advised.selected")).to_have_attribute("data-breaker", breaker)

        go(page, "security")
        spur = ["E", *(f"N{n}" for n in range(1, 151))]
        add_rows(site / "buses.csv", (f"{bus},,20,no,{5 + n},1" for n, bus in enumerate(spur[1:], 1)))
        add_rows(site / "branches.csv", (f"L{b},{a},{b},line,0.01,0.02,0.02,0.06,6,,," for a, b in pairwise(spur)))
        room.daemon.process.send_signal(signal.SIGHUP)
        expect(page.locator("#legend")).to_contain_text("of 157 buses")
        expect(page.locator('#diagram [data-id="bus:N150"]')).to_have_count(0)
        page.get_by_label("Find in the grid").fill("N150")
        page.keyboard.press("Enter")
        expect(page.locator('#diagram [data-id="bus:N150"]')).to_have_class(has_class("selected"))
        page.locator("#detail").get_by_role("link", name="LN150").click()
        expect(page.locator("#legend")).to_contain_text("around LN150")
        go(page, "at/nothing")
        expect(page.locator("#detail")).to_contain_text("The grid has no element nothing")
