// Alarms and advisories, grouped by their cause.

import { act, shelve } from "./actions.js";
import { Resource } from "./api.js";
import { byId, h } from "./dom.js";
import { href, live, redraw } from "./live.js";
import { badge, button, counted, failure, flag, name, note, time, waiting, words } from "./parts.js";

const RELAY_KINDS = ["no_adequate_group", "advice_not_followed", "load_encroachment", "return_before_closing", "closed_before_return"];
const UNSEEN = ["unacknowledged", "returned_unacknowledged"];
const LIFECYCLES = { unacknowledged: "new", returned_unacknowledged: "returned", out_of_service: "disabled" };

const board = new Resource("board");
let page = { group: null, offset: 0 };

export function turnTo(group, offset = 0) {
  page = { group, offset };
  byId("list").scrollTop = 0;
  redraw();
}

/** The view that explains an alarm or advisory, if one does. */
export function viewOf({ type, kind, place, details }) {
  if (!place) return null;
  if (type === "advisory" || RELAY_KINDS.includes(kind)) return href("relay", place);
  return details.contingency ? href("outage", details.contingency) : href("at", place);
}

export function boardView() {
  const filters = Object.fromEntries(new FormData(byId("filters")));
  const isFiltered = filters.show !== "all" || filters.priority !== "low" || filters.q.trim() !== "";
  const answer = board.read({ ...filters, ...page }, live.overview.changes);
  if (!answer.data) return waiting(answer);
  const { groups } = answer.data;
  const { shelved } = live.overview;
  return [
    failure(answer.error),
    page.group !== null && h("p", { class: "pager", key: "back" }, button("‹ All causes", () => turnTo(null))),
    !groups.length && note(isFiltered || page.group !== null ? "Nothing matches." : "No alarms, and no advice for relays."),
    groups.map((group) => groupView(group, isFiltered)),
    pager(answer.data),
    shelved > 0 && filters.show !== "shelved" && note(`Not listed: ${counted(shelved, "shelved or disabled alarm")}.`),
  ];
}

function pager({ total, offset, step }) {
  return total > step && h("p", { class: "pager", key: "pager" },
    button("‹ Previous", () => turnTo(page.group, Math.max(0, offset - step)), { disabled: !offset }),
    `${page.group === null ? "Causes " : ""}${offset + 1} to ${Math.min(total, offset + step)} of ${total}`,
    button("Next ›", () => turnTo(page.group, offset + step), { disabled: offset + step >= total }));
}

function groupView(group, isFiltered) {
  const alarms = group.count - group.advisories;
  const sizes = [alarms && counted(alarms, "alarm"), group.advisories && counted(group.advisories, "advisory", "advisories")];
  return h("section", { class: "group", key: group.id },
    h("div", { class: "cause" },
      h("h3", null, group.text, " ", h("small", null, sizes.filter(Boolean).join(", "))),
      live.overview.writable && groupButton(group, isFiltered)),
    h("ul", null, group.items.map((item) => (item.type === "alarm" ? alarmView(item) : advisoryView(item)))),
    page.group === null && group.count > group.items.length &&
      h("p", { class: "pager" }, button(`Show all ${group.count}`, () => turnTo(group.id))));
}

// Under a filter the button must not reach alarms that the filter hides.
function groupButton(group, isFiltered) {
  const ids = group.items.filter((item) => UNSEEN.includes(item.lifecycle)).map((item) => item.id);
  if (isFiltered || ids.length === group.unacknowledged) {
    return ids.length > 1 && button(`Acknowledge ${ids.length}`, () => act("acknowledge", { ids }));
  }
  return button(`Acknowledge all ${group.unacknowledged}`, () => act("acknowledge", { group: group.id }));
}

function row(item, key, classes, head, buttons) {
  const target = viewOf(item);
  return h("li", { key, class: `item ${item.priority} ${classes}`, "data-id": key, tabindex: -1 },
    h("div", { class: "head" }, head, h("span", { class: "buttons" }, buttons)),
    h(target ? "a" : "p", { href: target, class: "text", title: item.type === "advisory" && item.text }, item.text),
    item.note && note(`Note: ${item.note}`));
}

function alarmView(alarm) {
  const { lifecycle, id } = alarm;
  const does = (text, action) => button(text, () => act(action, { ids: [id] }), { key: action });
  const head = [
    badge(alarm.priority),
    time(alarm.since),
    h("span", { class: "lifecycle" }, LIFECYCLES[lifecycle] ?? words(lifecycle),
      alarm.shelved_until && [" until ", time(alarm.shelved_until)],
      alarm.by && !UNSEEN.includes(lifecycle) && [" by ", name(alarm.by)]),
    alarm.details.assumed === true && flag("assumed"),
    alarm.details.unchecked === true && flag("unchecked"),
  ];
  const buttons = live.overview.writable && [
    UNSEEN.includes(lifecycle) && does("Acknowledge", "acknowledge"),
    alarm.state === "active" && button("Shelve", () => shelve(alarm), { key: "shelve" }),
    lifecycle === "shelved" && does("Unshelve", "unshelve"),
    lifecycle === "out_of_service" && does("Enable", "enable"),
  ];
  return row(alarm, id, `${lifecycle} ${alarm.state}`, head, buttons);
}

export function adviceFlags(advisory) {
  return [
    advisory.outdated && flag("outdated: wait"),
    advisory.escalated && flag("overdue"),
    advisory.returned_for_closing && flag("only if the outage goes on"),
    advisory.return_before_closing?.length > 0 && !advisory.returned_for_closing && flag("return before closing"),
    advisory.doubtful_breakers.length > 0 && flag("unconfirmed breakers"),
    advisory.doubtful_channels?.length > 0 && flag("unconfirmed channels"),
    (advisory.assumed || advisory.active_group_assumed) && flag("assumed"),
    advisory.low_confidence && flag("low confidence"),
  ];
}

export const change = ({ active_group, advised_group }) => (advised_group ? `group ${active_group} → ${advised_group}` : "new settings");

function advisoryView(advisory) {
  const head = [
    badge(advisory.priority, "advice"),
    time(advisory.since),
    h("b", null, change(advisory)),
    advisory.switch_after?.length > 0 && h("b", null, "after ", name(advisory.switch_after.join(", "))),
    adviceFlags(advisory),
  ];
  return row(advisory, `advisory:${advisory.relay}`, "advisory", head, null);
}
