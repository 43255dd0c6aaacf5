// A relay: its active against its advised settings, why, and the R-X plot.

import { Resource } from "./api.js";
import { adviceFlags, change } from "./board.js";
import { channelState } from "./channel.js";
import { h } from "./dom.js";
import { live, redraw, version } from "./live.js";
import { badge, button, capital, counted, facts, failure, fixed, flag, joined, link, name, note, sentence, signed, table, trust, waiting, words } from "./parts.js";
import { rxPlot, timer, zoneName } from "./plots.js";

const SETTINGS = [1, 2, 3].flatMap((zone) => [
  [`x${zone}_ohm`, `Zone ${zone} X, Ω`],
  [`r${zone}pp_ohm`, `Zone ${zone} R phase, Ω`],
  [`r${zone}pe_ohm`, `Zone ${zone} R earth, Ω`],
  ...(zone > 1 ? [[`t${zone}_s`, `Zone ${zone} time, s`]] : []),
]);
const LOOPS = { phase: "Between phases", earth: "To earth" };
const SHAPES = { quadrilateral: "quadrilateral", mho: "mho", memory_mho: "mho with memory", polygon: "polygon" };
const TELEPROTECTION = { on: "on", send_only: "sends only", off: "off" };

const relay = new Resource("relay");
let loop = "phase";

export function relayView(id) {
  const answer = relay.read({ id }, version());
  const title = h("h2", null, "Relay ", name(id));
  if (!answer.data) return [title, waiting(answer)];
  const { failing, need, return_alarm: alarm } = answer.data;
  const trouble = [failure(answer.error), failure(failing && `the advice study fails, so it is not known what this relay should do (${failing})`)];
  if (alarm) trouble.push(h("p", null, badge(alarm.priority), " ", h("b", null, alarm.text)));
  if (!need) return [title, trouble, overcurrentView(id, answer.data)];
  return [title, trouble, verdictView(answer.data), schemeView(answer.data), zonesView(answer.data), needView(answer.data)];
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

function schemeView({ channel, twin, main, active, advised }) {
  const moves = advised && advised.teleprotection !== active.teleprotection;
  const setting = [`, ${TELEPROTECTION[active.teleprotection]}`, moves && h("b", null, ` → ${TELEPROTECTION[advised.teleprotection]}`)];
  return (channel || twin) && facts([
    [`Main ${3 - main}`, twin && [link("relay", twin), ": never switch the two together"]],
    ["Scheme", channel && [capital(channel.label), channel.kind !== "differential" && setting]],
    ["Channel", channel && [link("at", channel.id), ": ", channelState(channel)]],
  ]);
}

const inLoop = (settings) => settings?.elements.filter((it) => it.loop === loop);

function elementText(it) {
  const reach = it.reach_ohm === null ? `X ${fixed(it.x_ohm, 2)}` : `${fixed(it.reach_ohm, 2)} at ${fixed(it.angle_deg)}°`;
  const parts = [
    reach,
    it.r_ohm !== null && `R ${fixed(it.r_ohm, 2)}`,
    it.offset_ohm > 0 && `offset ${fixed(it.offset_ohm, 2)}`,
    timer(it),
  ];
  return `${SHAPES[it.shape]} ${parts.filter(Boolean).map((part) => part.replaceAll(" ", "\u00a0")).join(", ")}`;
}

/** Zones of any shape, for the chosen loop: a row for each zone and direction. */
function elementsTable({ active, advised, calculated }) {
  const columns = [active, advised, calculated].filter(Boolean).map(inLoop);
  const zones = [...new Set(columns.flat().map(zoneName))].sort();
  const rows = zones.map((zone) => {
    const texts = columns.map((elements) => elements.filter((it) => zoneName(it) === zone).map(elementText).join("; ") || "–");
    return [zone, ...texts.map((text, n) => h(advised && n === 1 && text !== texts[0] ? "b" : "span", null, text))];
  });
  const blinders = columns.map((elements) => elements.find((it) => it.load_ohm !== null)?.load_ohm);
  if (blinders.some(Boolean)) rows.push(["Load", ...blinders.map((ohm) => (ohm ? `blinder from ${fixed(ohm, 1)}` : "–"))]);
  return table(["Zone", "Active, Ω", ...(advised ? ["Advised, Ω"] : []), "Needed, Ω"], rows);
}

function quadrilateralsTable({ need, active, advised }) {
  const rows = SETTINGS.filter(([key]) => active[key] != null || need[key] != null).map(([key, label]) => {
    const percent = advised?.[key] != null && active[key] ? 100 * (advised[key] / active[key] - 1) : 0;
    const moved = Math.abs(percent) >= 0.5;
    const middle = advised ? [h(moved ? "b" : "span", null, fixed(advised[key], 2)), moved ? h("b", null, `${signed(percent)}%`) : ""] : [];
    return [label, fixed(active[key], 2), ...middle, fixed(need[key], 2)];
  });
  return table(["Setting", "#Active", ...(advised ? ["#Advised", "#Change"] : []), "#Needed"], rows);
}

function zonesView(detail) {
  const { need, advice, active, advised, active_group: group } = detail;
  const choose = (key) => () => {
    loop = key;
    redraw();
  };
  return [
    h("p", { class: "tabs small" }, Object.entries(LOOPS).map(([key, text]) => button(text, choose(key), { "aria-pressed": String(key === loop) }))),
    rxPlot(inLoop(active), inLoop(advised), need.line_ohm),
    detail.shaped ? elementsTable(detail) : quadrilateralsTable(detail),
    note(group ? `The relay reports group ${group}.` : "The relay has not reported its group, so the normal one is assumed.",
      advice?.groups_known === false && " Its stored groups are not in the model, so the settings for the normal topology stand in for the active ones.",
      " Ohms are primary, and resistive reaches are per loop.",
      inLoop(active).some((it) => it.shape === "memory_mho") && " A mho is drawn without its memory."),
  ];
}

function needView({ need, advice, branch }) {
  const flags = [need.assumed && "assumed data", need.low_confidence && "low confidence", ...need.flags.map(words)].filter(Boolean);
  return [
    h("h3", null, "What it rests on"),
    facts([
      ["Line", link("at", branch)],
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
