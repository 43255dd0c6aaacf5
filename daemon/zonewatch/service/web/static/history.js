// What happened to alarms and advice, newest first.

import { Resource } from "./api.js";
import { byId, h } from "./dom.js";
import { live, redraw } from "./live.js";
import { button, failure, name, note, time, waiting, words } from "./parts.js";

const LIMIT = 50;

const history = new Resource("history");
let query = { before: null, id: null };

function ask(before, id = query.id) {
  query = { before, id };
  byId("list").scrollTop = 0;
  redraw();
}

export function historyView() {
  const answer = history.read({ ...query, limit: LIMIT }, live.overview.changes);
  if (!answer.data) return waiting(answer);
  const entries = answer.data.history;
  return [
    failure(answer.error),
    query.id && h("p", { class: "pager", key: "only" }, ["Only ", name(query.id)], button("Show all", () => ask(null, null))),
    !entries.length && note("Nothing has happened."),
    h("ul", { class: "group" }, entries.map(entryView)),
    h("p", { class: "pager", key: "pager" },
      button("‹ Newest", () => ask(null), { disabled: !query.before }),
      button("Older ›", () => ask(entries.at(-1).seq), { disabled: entries.length < LIMIT })),
  ];
}

function entryView({ seq, ts, kind, id, event, by, message }) {
  return h("li", { key: seq, class: "item" },
    h("div", { class: "head" }, time(ts), h("b", null, `${kind} ${words(event)}`), by && h("span", null, "by ", name(by)),
      !query.id && h("span", { class: "buttons" }, button("Only this", () => ask(null, id)))),
    h("p", { class: "text" }, message.text),
    by && message.note && note(`Note: ${message.note}`));
}
