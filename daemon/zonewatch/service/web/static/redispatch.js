// The redispatch that is advised now, and its plans for after an outage.

import { h } from "./dom.js";
import { href, live } from "./live.js";
import { counted, fixed, flag, joined, link, name, note, notes, sentence, signed, table, time, trust, violations } from "./parts.js";

const AC_VERDICTS = {
  agrees: "The AC flow finds no overload afterwards in the cases that it checked. Voltages are not its aim.",
  disagrees: "The AC flow finds overloads that remain.",
  unsolved: "The AC flow has no solution for some case.",
  unchecked: "It has not been checked in AC.",
};
const MAX_NAMED = 12;
const NONE = "No redispatch is advised at present.";

/** In a line. The advice's own sentence is too long for that, and cutting it would drop its warnings. */
export function redispatchStep({ status, text, moves, shed, plan_count: plans, ac, beyond_margin: tooFar, assumed, unanswered }) {
  if (status === "incomplete") return text;
  const mw = (rows, key) => `${fixed(rows.reduce((sum, row) => sum + Math.abs(row[key]), 0), 1)} MW`;
  const unit = (move) => `${move.change_mw > 0 ? "raise" : "lower"} ${move.name || move.id} by ${mw([move], "change_mw")}`;
  const named = moves.length > 2 ? [unit(moves[0]), `move ${moves.length - 1} more units`] : moves.map(unit);
  const steps = [...named, ...(shed.length ? [`shed ${mw(shed, "shed_mw")}`] : [])].join(", ");
  const caveats = [
    text.includes("does not reclose") && "wait for reclosing",
    status !== "secure" && "not enough",
    unanswered.length > 0 && `leaves ${counted(unanswered.length, "overload alarm")}`,
    assumed && "assumed",
    tooFar?.length > 0 && "beyond margins",
    ["disagrees", "unsolved"].includes(ac?.verdict) && `AC ${ac.verdict}`,
  ];
  return [sentence(steps || `move nothing now${plans ? `; have the plans for ${counted(plans, "outage")} ready` : ""}`), caveats.map((it) => it && [" ", flag(it)])];
}

function stepsView({ moves, shed }) {
  const unit = (move) => link("at", move.id, move.name || move.id);
  return [
    table(["Unit", "#From MW", "#To MW", "#Change"], moves.map((it) => [unit(it), fixed(it.from_mw, 1), fixed(it.p_mw, 1), h("b", null, signed(it.change_mw, 1))])),
    table(["Shed load at", "#MW"], shed.map((it) => [name(it.at), h("b", null, fixed(it.shed_mw, 1))])),
    !moves.length && !shed.length && h("p", null, "Nothing to move."),
  ];
}

function limitsView(title, rows) {
  const branches = rows?.filter((row) => row.kind !== "unit_limit") ?? [];
  return branches.length > 0 && [h("h3", null, title), violations(branches, { now: "now" })];
}

function unansweredView(alarms) {
  const links = alarms.slice(0, MAX_NAMED).map((id) => link("at", id.replace(/^overload:/, "")));
  return links.length > 0 && h("p", null, flag("not treated"), " It does not answer the overload alarms of ", joined(links), alarms.length > MAX_NAMED && " and more", ".");
}

/** No advice must not read as no need. */
function whyNone(security) {
  if (security?.violation_count > 0) return note("Limits are violated, so the study is still running, has failed or is turned off.");
  if (security?.ac.violation_count > 0) return note("The AC check finds violated limits even so. Redispatch treats only the overloads of the linear screening, and no voltages.");
  return trust(security);
}

export function redispatchView() {
  const { redispatch: advice, security } = live;
  if (!advice) return [h("h2", null, "Redispatch"), h("p", null, NONE), whyNone(security)];
  const { plans = [], plan_count: planCount, ac } = advice;
  return [
    h("h2", null, advice.trigger === "outage" ? "Plan for the outage that has happened" : "Redispatch"),
    h("div", { class: "advice-box" }, h("p", { class: "head" }, h("b", null, "Advised at ", time(advice.since)), advice.status !== "secure" && flag(advice.status), advice.assumed && flag("assumed")), h("p", null, advice.text)),
    unansweredView(advice.unanswered),
    trust(security),
    advice.status !== "incomplete" && [h("h3", null, "Now"), stepsView(advice), note(AC_VERDICTS[ac?.verdict ?? "unchecked"])],
    limitsView("Still violated afterwards", advice.remaining),
    limitsView("Violated afterwards in AC", [...(ac?.overloads ?? []), ...(ac?.voltages ?? [])]),
    plans.length > 0 && [
      h("h3", null, "Plans for after an outage"),
      table(["On loss of", "#Move MW", "#Shed MW"], plans.map((it) => [link("outage", it.contingency), fixed(it.deviation_mw, 1), fixed(it.shed_mw, 1)]), planCount),
    ],
    notes(advice.notes),
  ];
}

/** What the standing advice holds for one outage. */
export function remedyFor(id, alarms) {
  const advice = live.redispatch;
  if (!advice) return h("p", null, NONE);
  const whole = h("p", null, h("a", { href: href("redispatch") }, "The whole redispatch"));
  if (advice.trigger === "outage" || advice.status === "incomplete") return [h("p", null, "The standing advice does not cover this outage."), whole];
  const plan = advice.plans.find((it) => it.contingency === id);
  const unlisted = advice.plan_count - advice.plans.length;
  const isNamed = plan || [...advice.relieves, ...advice.remaining].some((row) => row.contingency === id);
  const screened = Object.values(live.security.contingencies ?? {}).reduce((sum, count) => sum + count, 0);
  return [
    !isNamed && advice.outage_count < screened &&
      h("p", null, flag("may not cover it"), ` The redispatch is for ${advice.outage_count} of the ${screened} outages, and does not name this one.`),
    unansweredView(advice.unanswered.filter((name) => alarms.some((alarm) => alarm.id === name))),
    h("h4", null, "Beforehand"),
    stepsView(advice),
    plan && [h("h4", null, "Then, if it happens"), stepsView(plan)],
    !plan && unlisted > 0 && note(`It may also need one of ${counted(unlisted, "smaller plan")}, which would be given when it happens.`),
    advice.status !== "secure" && h("p", null, flag(advice.status), " Some limits stay violated even so."),
    advice.ac.verdict !== "agrees" && note(AC_VERDICTS[advice.ac.verdict]),
    whole,
  ];
}
