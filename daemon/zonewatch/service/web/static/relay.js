// A relay: its active against its advised settings, why, and the R-X plot.

import { Resource } from "./api.js";
import { adviceFlags, change } from "./board.js";
import { h } from "./dom.js";
import { live, redraw, version } from "./live.js";
import { badge, button, counted, facts, failure, fixed, flag, joined, link, name, note, sentence, signed, table, trust, waiting, words } from "./parts.js";
import { rxPlot } from "./plots.js";

const SETTINGS = [1, 2, 3].flatMap((zone) => [
  [`x${zone}_ohm`, `Zone ${zone} X, Ω`],
  [`r${zone}pp_ohm`, `Zone ${zone} R phase, Ω`],
  [`r${zone}pe_ohm`, `Zone ${zone} R earth, Ω`],
  ...(zone > 1 ? [[`t${zone}_s`, `Zone ${zone} time, s`]] : []),
]);
const LOOPS = { phase_ohm: "Between phases", earth_ohm: "To earth" };

const relay = new Resource("relay");
let loop = "phase_ohm";

export function relayView(id) {
  const answer = relay.read({ id }, version());
  const title = h("h2", null, "Relay ", name(id));
  if (!answer.data) return [title, waiting(answer)];
  const { failing, need, return_alarm: alarm } = answer.data;
  const trouble = [failure(answer.error), failure(failing && `the advice study fails, so it is not known what this relay should do (${failing})`)];
  if (alarm) trouble.push(h("p", null, badge(alarm.priority), " ", h("b", null, alarm.text)));
  if (!need) return [title, trouble, overcurrentView(id, answer.data)];
  return [title, trouble, verdictView(answer.data), zonesView(answer.data), needView(id, answer.data)];
}

function adviceView(advisory) {
  const { mends, delay_s: delayS, return_before_closing: breakers } = advisory;
  const rows = [
    ["Without it", mends && sentence(mends.text)],
    ["It mends", mends && counted(mends.faults, "simulated fault")],
    ["It costs", delayS > 0 && `up to ${fixed(delayS, 2)} s more to clear a fault`],
    ["Return before closing", breakers?.length > 0 && joined(breakers.map((it) => link("at", it)))],
  ];
  return h("div", { class: "advice-box" },
    h("p", { class: "head" }, h("b", null, `Advice: ${change(advisory)}`), adviceFlags(advisory)),
    h("p", null, advisory.text),
    rows.some(([, value]) => value) && facts(rows));
}

const pendingView = () => h("p", null, flag("not judged yet"), " The grid has changed, and it is not yet known whether this relay should switch.");

function overcurrentView(id, { advisory, inadequate, failing, pending }) {
  const settings = advisory?.settings;
  return [
    failure(inadequate),
    pending && !failing && pendingView(),
    advisory ? adviceView(advisory) : !inadequate && !failing && !pending && [h("p", null, "No advice stands for this overcurrent relay."), trust(live.security)],
    settings && h("h3", null, "Advised settings, in primary amperes"),
    facts([
      ["Curve", settings && words(settings.curve).toUpperCase()],
      ["Pickup", settings && `${fixed(settings.pickup_a)} A`],
      ["Dial", settings && fixed(settings.dial, 2)],
      ["Instantaneous", settings && (settings.instantaneous_a === null ? "off" : `${fixed(settings.instantaneous_a)} A`)],
      ["Stands on", link("at", id, "its branch")],
    ]),
  ];
}

function verdictView({ advisory, advice, need, inadequate, failing, pending }) {
  if (inadequate) return [h("p", { class: "error" }, inadequate), advisory && adviceView(advisory)];
  if (advisory) {
    const isOutdated = pending || advice?.advised_group !== advisory.advised_group;
    return [isOutdated && h("p", { class: "error" }, "The grid has changed since this advice: wait for it to be renewed."), adviceView(advisory)];
  }
  if (failing) return null;
  if (pending) return pendingView();
  if (advice) return h("p", null, flag("not issued"), " A change is indicated, but is held back until its breakers are trusted.");
  return [h("p", null, need.status === "ok" ? "No change is advised." : `No settings can be worked out: ${words(need.status)}.`), trust(live.security)];
}

function zonesView({ need, advice, active, advised, active_group: group }) {
  const choose = (key) => () => {
    loop = key;
    redraw();
  };
  const rows = SETTINGS.filter(([key]) => active[key] != null || need[key] != null).map(([key, label]) => {
    const percent = advised?.[key] != null && active[key] ? 100 * (advised[key] / active[key] - 1) : 0;
    const moved = Math.abs(percent) >= 0.5;
    const middle = advised ? [h(moved ? "b" : "span", null, fixed(advised[key], 2)), moved ? h("b", null, `${signed(percent)}%`) : ""] : [];
    return [label, fixed(active[key], 2), ...middle, fixed(need[key], 2)];
  });
  return [
    h("p", { class: "tabs small" }, Object.entries(LOOPS).map(([key, text]) => button(text, choose(key), { "aria-pressed": String(key === loop) }))),
    rxPlot(active[loop], advised?.[loop], need.line_ohm),
    table(["Setting", "#Active", ...(advised ? ["#Advised", "#Change"] : []), "#Needed"], rows),
    note(group ? `The relay reports group ${group}.` : "The relay has not reported its group, so the normal one is assumed.",
      advice?.groups_known === false && " Its stored groups are not in the model, so the settings for the normal topology stand in for the active ones.",
      " Ohms are primary, and resistive reaches are per loop."),
  ];
}

function needView(id, { need, advice }) {
  const flags = [need.assumed && "assumed data", need.low_confidence && "low confidence", ...need.flags.map(words)].filter(Boolean);
  return [
    h("h3", null, "What it rests on"),
    facts([
      ["Line", link("at", id, id.replace(/@[^@]*$/, ""))],
      ["Caused by", advice?.cause.length > 0 && joined(advice.cause.map((it) => link("at", it)))],
      ["Switch after", advice?.switch_after.length > 0 && joined(advice.switch_after.map((it) => link("relay", it)))],
      ["Failed check", advice?.failed_check && [words(advice.failed_check), advice.against && [" against ", name(advice.against)]]],
      ["Zone 2 rule", need.rule && words(need.rule) + (need.graded_by_time ? ", graded by time" : "")],
      ["Zone 2 limited by", need.limit_element && [name(need.limit_element), need.limit_outage && [" with ", name(need.limit_outage), " out"]]],
      ["Three-phase fault", need.i3ph_ka != null && `${fixed(need.i3ph_ka, 2)} kA`],
      ["Source impedance ratio", need.sir != null && fixed(need.sir, 2)],
      ["Flags", flags.length > 0 && flags.join(", ")],
    ]),
  ];
}
