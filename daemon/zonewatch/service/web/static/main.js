// Puts the page together. Every change draws all of it again, and dom.js applies what differs.

import { boardView, turnTo } from "./board.js";
import { drawDiagram } from "./diagram.js";
import { byId, h, show } from "./dom.js";
import { elementView } from "./element.js";
import { countsView, drawHeader } from "./header.js";
import { historyView } from "./history.js";
import { follow, href, live, redraw, route } from "./live.js";
import { button, failure } from "./parts.js";
import { redispatchView } from "./redispatch.js";
import { relayView } from "./relay.js";
import { reliabilityView } from "./reliability.js";
import { setUpSearch } from "./search.js";
import { outage, outageView, securityView } from "./security.js";
import { lookAtSelection } from "./sheet.js";
import { setUpViewport } from "./viewport.js";
import { supposedViolations, whatIfView } from "./whatif.js";

const LISTS = { Alarms: boardView, History: historyView };
const TABS = { security: "Security", redispatch: "Redispatch", "what-if": "What if", reliability: "Reliability" };
const VIEWS = new Map(Object.entries({
  security: securityView,
  redispatch: redispatchView,
  "what-if": whatIfView,
  reliability: reliabilityView,
  at: elementView,
  relay: relayView,
  outage: outageView,
}));

let list = "Alarms";

function drawLists() {
  const choose = (chosen) => () => {
    list = chosen;
    byId("list").scrollTop = 0;
    redraw();
  };
  byId("filters").hidden = list !== "Alarms";
  show(byId("list-tabs"), Object.keys(LISTS).map((it) => button(it, choose(it), { "aria-pressed": String(it === list) })), countsView());
  show(byId("list"), LISTS[list]());
}

function drawDetail() {
  const { view, id } = route();
  show(byId("detail-tabs"), Object.entries(TABS).map(([it, text]) => h("a", { href: href(it), "aria-current": it === view && "page" }, text)));
  show(byId("detail"), h("article", { key: location.hash }, (VIEWS.get(view) ?? securityView)(id)));
}

function drawNetwork() {
  const { view, id } = route();
  drawDiagram(view === "what-if" ? supposedViolations() : view === "outage" ? (outage(id).data?.violations ?? []) : []);
}

/** A part that cannot be drawn must say so, and not go on showing what was. */
function guarded(draw, place) {
  try {
    draw();
  } catch (error) {
    show(byId(place), failure("this part of the page has failed and is not current: reload it"));
    reportError(error);
  }
}

function render() {
  guarded(drawHeader, "warnings");
  if (!live.overview) return;
  guarded(drawLists, "list");
  guarded(drawNetwork, "legend");
  guarded(drawDetail, "detail");
}

byId("filters").oninput = () => turnTo(null);
byId("filters").onsubmit = (event) => event.preventDefault();
addEventListener("hashchange", () => {
  byId("detail").scrollTop = 0;
  byId("details").scrollIntoView({ block: "nearest" });
  lookAtSelection();
});
addEventListener("keydown", (event) => {
  const pane = byId({ 1: "list", 2: "diagram", 3: "detail" }[event.key]);
  if (!event.target.closest("input, select, dialog") && !event.ctrlKey && !event.altKey && !event.metaKey) pane?.focus();
});
lookAtSelection();
setUpSearch();
setUpViewport();
follow(render);
