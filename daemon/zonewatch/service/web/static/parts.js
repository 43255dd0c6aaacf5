// Figures, words and small pieces that several views share.

import { h } from "./dom.js";
import { href } from "./live.js";

const SIGNS = { critical: "◆", high: "▲", medium: "■", low: "▼" };
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const MAX_ROWS = 50;

export const fixed = (value, digits = 0) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const signed = (value, digits = 0) => (value > 0 ? "+" : "") + fixed(value, digits);
export const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
export const words = (name) => String(name).replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capital(text) + (text.endsWith(".") || text.endsWith("?") ? "" : ".");

export function span(seconds) {
  if (seconds < 100) return `${Math.floor(seconds)} s`;
  if (seconds < 6000) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

export function time(text) {
  const date = new Date(text);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${DAY.format(date)} `;
  return h("time", { datetime: text, title: text }, day + CLOCK.format(date));
}

export const name = (text) => h("bdi", null, text);
export const link = (view, id, text = id) => h("a", { href: href(view, id), key: id }, name(text));
export const joined = (items) => items.map((item, n) => [n ? ", " : "", item]);
export const button = (text, onclick, more) => h("button", { type: "button", onclick, ...more }, text);
export const badge = (priority, text = priority) => h("span", { class: `badge ${priority}` }, `${SIGNS[priority]} ${text}`);
export const flag = (text) => h("span", { class: "flag" }, text);
export const note = (...text) => h("p", { class: "note" }, text);
export const notes = (texts) => (texts ?? []).map((text) => note(sentence(text)));
export const failure = (text) => text && h("p", { class: "error" }, sentence(text));
export const waiting = ({ error }) => failure(error) || note("Loading…");

/** Rows of a label and a value. Those without a value are left out. */
export function facts(rows) {
  const known = rows.filter(([, value]) => value != null && value !== false);
  return h("dl", null, known.map(([label, value]) => [h("dt", null, label), h("dd", null, value)]));
}

/** A heading that starts with # is of a column of figures. */
export function table(headings, rows, total = rows.length) {
  if (!rows.length) return null;
  const cell = (tag, content, n) => h(tag, { class: headings[n].startsWith("#") && "figure" }, content);
  const shown = rows.slice(0, MAX_ROWS);
  return [
    h("table", null,
      h("thead", null, h("tr", null, headings.map((text, n) => cell("th", text.replace("#", ""), n)))),
      h("tbody", null, shown.map((row) => h("tr", null, row.map((content, n) => cell("td", content, n)))))),
    total > shown.length && note(`The first ${shown.length} of ${total.toLocaleString("en")}.`),
  ];
}

export const placeOf = (row) => (row.kind?.endsWith("voltage") ? `bus:${row.element}` : row.element);

/** `now` words the case without an outage. Without it there is no column for the outage. */
export function violations(rows, { now, total } = {}) {
  const cells = rows.map((row) => {
    const digits = row.unit === "pu" ? 3 : 0;
    const share = row.unit === "pu" ? `too ${row.kind.split("_")[0]}` : `${fixed(row.loading_pct ?? (100 * row.value) / row.limit)}%`;
    return [
      link("at", placeOf(row), placeOf(row).replace(/^bus:/, "bus ")),
      ...(now ? [row.contingency ? link("outage", row.contingency) : h("b", null, now)] : []),
      badge(row.contingency ? "medium" : "high", share),
      `${fixed(row.value, digits)} / ${fixed(row.limit, digits)} ${row.unit}`,
    ];
  });
  return table(["Element", ...(now ? ["On loss of"] : []), "#Loading", "#Value / limit"], cells, total);
}

/** How far a verdict can be trusted; nothing if it can. */
export const trust = (verdict) => verdict && verdict.status !== "ok" && h("p", { class: "trust" }, flag(verdict.status ?? "unknown"), " ", verdict.doubt);
