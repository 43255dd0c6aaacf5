// What is always in view: the operating state, what to do next, the age of the data, and warnings.

import { session, signIn, signOut } from "./actions.js";
import { adviceFlags, change, viewOf } from "./board.js";
import { byId, h, show } from "./dom.js";
import { ageS, href, isBehind, isLost, live, silenceS, whyOld } from "./live.js";
import { badge, button, capital, counted, flag, name, span, trust } from "./parts.js";
import { redispatchStep } from "./redispatch.js";

const STATES = {
  normal: ["✓", "Within limits, also after the outages studied"],
  alert: ["■", "Not secure against an outage"],
  emergency: ["▲", "A limit is violated now"],
  extreme: ["◆", "Load is without supply"],
  restorative: ["↻", "Supply is coming back"],
  unknown: ["?", "Security is not known"],
};
const MAX_STEPS = 3;

/** A state's sign, meaning and style. The tick is only for a verdict that rests on no assumption. */
export function plateOf(state, verdict) {
  if (state === "normal" && verdict.status !== "ok") return ["≈", `Within limits only if the ${verdict.status} data hold`, "plate normal unsure"];
  return [...STATES[state], `plate ${state}`];
}

export function drawHeader() {
  const lost = isLost();
  const state = lost ? "unknown" : (live.security?.operating_state ?? "unknown");
  const found = warnings();
  document.body.classList.toggle("lost", lost);
  document.title = [lost ? "NO CONNECTION" : state.toUpperCase(), live.overview?.grid, "zonewatch"].filter(Boolean).join(" · ");
  show(byId("warnings"), found.map(([title, text]) => h("p", { class: "warning", key: title }, h("b", null, `⚠ ${title}`), " ", text)));
  show(byId("state"), stateView(state));
  show(byId("next"), h("h2", null, "Do next"), nextView(state));
  show(byId("ages"), live.overview && agesView());
}

function warnings() {
  if (isLost()) return [["No connection to zonewatch.", "Nothing on this page is current: do not act on it."]];
  if (!live.overview) return [];
  const { trouble, inputs } = live.overview;
  const quiet = inputs.sources.filter((source) => ["silent", "offline"].includes(source.state)).map((source) => source.name);
  const sources = `${quiet.slice(0, 3).join(", ")}${quiet.length > 3 ? ` and ${quiet.length - 3} more` : ""}`;
  return [
    trouble && ["zonewatch is not ready:", `${trouble}.`],
    quiet.length && ["SCADA is silent.", `Nothing comes from ${sources}, so its breakers and measurements may have changed.`],
    !inputs.last_message && !trouble && !quiet.length && ["Nothing has been heard from SCADA.", "This page does not show the live grid."],
    isBehind() && ["The analysis is behind.", "Breakers or relays have changed since the last verdict."],
  ].filter(Boolean);
}

function stateView(state) {
  const { security } = live;
  const [sign, meaning, style] = plateOf(state, security);
  const isOld = security && isLost();
  return [
    h("div", { class: style, role: "status" }, h("h1", null, `${sign} ${capital(state)}`), h("p", null, meaning)),
    h("div", { class: "why" },
      h("p", { class: "reason", title: security?.reason }, isOld && `Last known: ${security.operating_state}. `, security?.reason ?? "There is no verdict yet."),
      trust(security),
      acCaveat(state, security?.ac.status)),
  ];
}

function acCaveat(state, status) {
  const text = ["failed", "unsolved"].includes(status) ? `AC ${status}` : state === "normal" && status !== "ok" && "voltages unchecked";
  return text && h("p", { class: "trust" }, flag(text));
}

/** Supply first, then what is violated now, then protection, then what might be. */
function steps(state) {
  const { restoration, redispatch, overview } = live;
  const { first_alarm: alarm, first_advisory: advisory, advisories } = overview;
  const all = [
    restoration && ["critical", restoration.tie ? "Restore" : "Supply", restoration.text, href("reliability")],
    redispatch && [redispatch.trigger === "outage" || state === "emergency" ? "high" : "medium", "Redispatch", redispatchStep(redispatch), href("redispatch")],
    alarm && [alarm.priority, "Alarm", alarm.text, viewOf(alarm)],
    advisory && [advisory.priority, advisories > 1 ? `${advisories} relays` : "Relay", relayStep(advisory, advisories), viewOf(advisory)],
  ].filter(Boolean);
  return ["critical", "high", "medium", "low"].flatMap((priority) => all.filter((step) => step[0] === priority));
}

function relayStep(advisory, count) {
  if (advisory.returned_for_closing) return [name(advisory.relay), ` is back in group 1, ready for closing ${advisory.return_before_closing.join(", ")}.`];
  const after = advisory.switch_after?.length ? `, after ${advisory.switch_after.join(", ")}` : "";
  return [count > 1 && !after ? "First switch " : "Switch ", name(advisory.relay), `: ${change(advisory)}${after}. `, adviceFlags(advisory).map((it) => it && [it, " "])];
}

function nextView(state) {
  if (isLost()) return h("p", null, "Work from SCADA, and have the zonewatch service and the network checked.");
  const found = live.overview ? steps(state).slice(0, MAX_STEPS) : [];
  if (!found.length) return h("p", null, idleText(state));
  const doubt = whyOld();
  return h("ol", null, found.map(([priority, what, text, target]) =>
    h("li", { key: what }, badge(priority, what), h(target ? "a" : "span", { href: target }, doubt && what !== "Alarm" && [flag(doubt), " "], text))));
}

function idleText(state) {
  const hidden = live.overview?.shelved;
  const stands = `no alarm or advice stands${hidden ? `, but for ${counted(hidden, "shelved or disabled alarm")}` : ""}.`;
  if (state === "normal") return `Nothing: ${stands}`;
  return `The grid is not ${state === "unknown" ? "known to be " : ""}secure, though ${stands}`;
}

function agesView() {
  const { overview, security } = live;
  const { last_message: heard, sources } = overview.inputs;
  const ago = (time) => (time ? `${span(ageS(time))} ago` : "never");
  const row = (label, text) => h("p", { key: label }, h("span", null, label), h("b", null, text));
  const signed = session() ? button("Sign out", signOut) : button("Sign in", signIn);
  return [
    h("p", { class: "site" }, h("b", null, name(overview.grid)), overview.writable ? signed : h("span", null, "read-only")),
    overview.writable && session() && row("Signed in", name(session().by)),
    row("SCADA data", ago(heard)),
    sources.some((source) => source.state === "alive" && !source.watched) &&
      h("p", { title: "A source sends no heartbeat, so it would not be noticed if its link died." }, flag("no heartbeat")),
    row("Verdict", ago(security?.ts)),
    row("Daemon", isLost() ? `silent ${span(Math.abs(silenceS()))}` : "live"),
  ];
}

export function countsView() {
  const { alarms, unacknowledged } = live.overview;
  const standing = Object.entries(alarms).filter(([, count]) => count).reverse();
  return h("span", { class: "counts" },
    standing.map(([priority, count]) => h("span", { key: priority, title: counted(count, `${priority} alarm`) }, badge(priority, count))),
    unacknowledged > 0 && h("b", { title: "Unacknowledged" }, `${unacknowledged} new`));
}
