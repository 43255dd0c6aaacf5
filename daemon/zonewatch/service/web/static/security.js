// The verdict in full, and what one outage would do.

import { Resource } from "./api.js";
import { h } from "./dom.js";
import { live, version, whyOld } from "./live.js";
import { badge, counted, facts, failure, fixed, flag, joined, link, name, note, notes, trust, violations, waiting, words } from "./parts.js";
import { remedyFor } from "./redispatch.js";

const MAX_BREAKERS = 30;
const AC_STATUS = {
  pending: "It is still running for these breaker states, so voltages are unchecked.",
  off: "It is turned off, so voltages are unchecked.",
  failed: "It failed, so voltages are unchecked.",
  unsolved: "The AC flow of the present grid has no solution.",
};

const contingency = new Resource("contingency");

function worstView({ worst, violated_elements: total, contingencies }, allClear) {
  const outages = Object.entries(contingencies ?? {}).filter(([, count]) => count).map(([status, count]) => `${count} ${status}`);
  return [violations(worst, { now: "now", total }) ?? h("p", null, allClear), outages.length > 0 && note(`Outages: ${outages.join(", ")}.`)];
}

export function securityView() {
  const { security, overview } = live;
  if (!security) return note("The first study is still running.");
  const { ac, estimate, open_breakers: moved, lost_channels: lost = [] } = security;
  const { breakers, channels, measurements, relays, sources } = overview.inputs;
  const doubted = (count) => count > 0 && [" ", flag(`${count} in doubt`)];
  const alive = sources.filter((source) => source.state === "alive");
  const unwatched = alive.filter((source) => !source.watched).length;
  return [
    h("h2", null, "Worst limits, now and after one outage ", whyOld() && flag(whyOld())),
    h("h3", null, "Linear screening (DC)"),
    security.violation_count === null ? failure("the screening has no result") : worstView(security, "No branch that has a rating is overloaded."),
    notes(security.notes),
    h("h3", null, "AC check, with voltages"),
    ac.status === "ok" ? worstView(ac, "No limit is violated.") : h("p", null, flag(ac.status), " ", AC_STATUS[ac.status]),
    h("h3", null, "Breakers off their normal state"),
    h("p", null, moved.length ? joined(moved.slice(0, MAX_BREAKERS).map((id) => link("at", id))) : "None.",
      moved.length > MAX_BREAKERS && ` and ${moved.length - MAX_BREAKERS} more`),
    channels.total > 0 && [
      h("h3", null, "Channels out of service"),
      h("p", null, lost.length ? joined(lost.map((id) => link("at", id))) : "None is reported."),
    ],
    h("h3", null, "Inputs"),
    facts([
      ["Breakers heard", [`${breakers.heard} of ${breakers.total}`, doubted(breakers.doubtful)]],
      ["Channels heard", channels.total > 0 && [`${channels.heard} of ${channels.total}`, doubted(channels.doubtful)]],
      ["Measurements heard", [measurements.heard, doubted(measurements.doubtful)]],
      ["Not metered", security.assumed_injections > 0 && [counted(security.assumed_injections, "load or generator", "loads and generators"), " ", flag("assumed")]],
      ["Distance relays", relays.total > 0 && `${security.relays_studied} studied`],
      ["Relay groups heard", `${relays.heard} of ${relays.total}`],
      ["Sources alive", [`${alive.length} of ${sources.length}`, unwatched > 0 && [" ", flag(`${unwatched} without heartbeat`)]]],
      ["State estimate", estimate.text ?? words(estimate.status)],
      ["Revision", security.revision],
    ]),
  ];
}

export const outage = (id) => contingency.read({ id }, version());

export function outageView(id) {
  const answer = outage(id);
  const title = h("h2", null, "If ", name(id), " were lost");
  if (!answer.data) return [title, waiting(answer)];
  const { status, violations: rows, alarms, lost_load_mw: load, lost_generation_mw: generation } = answer.data;
  const lost = [load > 0 && `${fixed(load, 1)} MW of load`, generation > 0 && `${fixed(generation, 1)} MW of generation`].filter(Boolean);
  return [
    title,
    failure(answer.error),
    status === "unsolved" ? failure("this case has no solution: treat it as insecure") : h("p", null,
      status === "islanding" && "The grid would split. ",
      lost.length > 0 && `${lost.join(" and ")} would be cut off. `,
      rows.length ? `${counted(rows.length, "branch", "branches")} would be overloaded.` : "Linear screening finds no overload."),
    violations(rows),
    note("By linear screening (DC) against emergency ratings, which does not see voltages."),
    trust(live.security),
    alarms.length > 0 && [h("h3", null, "Alarms that name it, from the DC and AC checks"), alarms.map((it) => h("p", null, badge(it.priority), " ", it.text))],
    (rows.length > 0 || alarms.some((it) => it.kind === "overload")) && [h("h3", null, "Redispatch"), remedyFor(id, alarms)],
  ];
}
