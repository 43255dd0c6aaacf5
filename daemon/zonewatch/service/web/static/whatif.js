// Pick breakers, and see what would follow. Nothing is switched.

import { request } from "./api.js";
import { adviceFlags, change } from "./board.js";
import { h } from "./dom.js";
import { plateOf } from "./header.js";
import { href, live, redraw } from "./live.js";
import { badge, button, capital, facts, failure, fixed, link, name, note, notes, table, time, trust, violations } from "./parts.js";
import { channelOf, find, isAt, isClosed, lookAt } from "./sheet.js";

/** By id: true to open it, or to lose a channel; false to close or restore it. */
export const picks = new Map();
const channels = new Set();
let study = {};

const basis = () => JSON.stringify([live.security?.open_breakers, live.security?.lost_channels]);

async function run() {
  const ids = (wanted) => [...picks].filter(([, opens]) => opens === wanted).map(([id]) => id);
  const mine = (study = { at: new Date().toISOString(), basis: basis() });
  redraw();
  if (!picks.size) return;
  try {
    mine.answer = await request("what-if", { body: { open: ids(true), close: ids(false) } });
  } catch (refusal) {
    mine.error = refusal.message;
  }
  redraw();
}

/** Picking it again drops it. */
export function pick(id, opens) {
  if (!picks.delete(id)) picks.set(id, opens);
  run();
}

export function tryOut(id, opens, isChannel = false) {
  if (isChannel) channels.add(id);
  picks.set(id, opens);
  location.hash = href("what-if");
  run();
}

/** The opposite of its present state. A bus cannot be switched, so the diagram only goes there. */
export async function pickById(id) {
  lookAt(id);
  try {
    const element = find(await request("network", { query: { focus: id } }), id);
    const breaker = element.breakers?.find((it) => isAt(it, id));
    const channel = channelOf(element, id);
    if (channel) tryOut(id, channel.in_service, true);
    else if (breaker) tryOut(breaker.id, breaker.closed);
    else if (element.breakers) tryOut(id, isClosed(element));
  } catch (refusal) {
    study = { error: refusal.message };
  }
  redraw();
}

export const supposedViolations = () => study.answer?.violations.filter((row) => row.contingency === null) ?? [];

export function whatIfView() {
  const clear = () => {
    picks.clear();
    run();
  };
  const verb = (id, opens) => (channels.has(id) ? ["restore ", "lose "] : ["close ", "open "])[Number(opens)];
  const chip = ([id, opens]) => button([verb(id, opens), name(id), " ✕"], () => pick(id), { key: id, class: "chip", title: "Drop this" });
  return [
    h("h2", null, "What if…", h("small", null, "a study: nothing is switched")),
    note("Click breakers or lines in the diagram, or find them, or a channel, with the search."),
    picks.size > 0 && h("p", { class: "buttons" }, [...picks].map(chip), button("Clear", clear, { key: " " })),
    failure(study.error) || (picks.size > 0 && (study.answer ? answerView(study.answer) : note("Studying…"))),
  ];
}

function answerView(answer) {
  const { operating_state: state, advisories } = answer;
  const [sign, , style] = plateOf(state, answer);
  const now = live.security;
  const isOutdated = study.basis !== basis();
  return h("div", { class: "supposed-box" },
    isOutdated && failure("breakers or channels have changed since this study"),
    h("p", { class: "head" }, "The grid would be in", h("b", { class: style }, `${sign} ${capital(state)}`)),
    h("p", null, answer.reason),
    trust(answer),
    facts([
      ["Violated elements", `${answer.violated_elements} (now ${now?.violated_elements ?? "unknown"})`],
      ["Load without supply", answer.lost_load_mw > 0 && `${fixed(answer.lost_load_mw, 1)} MW`],
      ["Islands", answer.islands > 1 && answer.islands],
      ["Relays to change", answer.relays_to_change === null ? "unknown" : `${answer.relays_to_change} (now ${now?.relays_to_change ?? "unknown"})`],
    ]),
    violations(answer.violations, { now: "at once", total: answer.violated_elements }),
    answer.alarms.slice(0, 10).map((alarm) => h("p", null, badge(alarm.priority), " ", alarm.text)),
    advisories && table(["Relay", "Would be advised"], advisories.map((it) => [link("relay", it.relay), h("span", { title: it.text }, change(it), it.switch_after.length > 0 && [", after ", name(it.switch_after.join(", "))], " ", adviceFlags(it))]), answer.relays_to_change),
    notes(answer.notes),
    note("By linear screening (DC), which does not see voltages. Studied at ", time(study.at), ". ", button("Study again", run)));
}
