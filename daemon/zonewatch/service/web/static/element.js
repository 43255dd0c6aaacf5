// A bus, branch, switch or generator: its state, what is joined to it, and its last fault record.

import { Resource } from "./api.js";
import { channelTable, channelView } from "./channel.js";
import { h } from "./dom.js";
import { href, live } from "./live.js";
import { badge, button, capital, facts, failure, fixed, flag, link, name, note, notes, table, time, waiting, words } from "./parts.js";
import { waveformPlots } from "./plots.js";
import { busLabel, channelOf, find, isClosed, plantOf, sheet } from "./sheet.js";
import { tryOut } from "./whatif.js";

const record = new Resource("record");

export function elementView(id) {
  const { data, error, isAwaited } = sheet();
  const element = data && find(data, id);
  if (!element) return !data || (isAwaited && !data.whole) ? waiting({ error }) : failure(`the grid has no element ${id}`);
  if (channelOf(element, id)) return channelView(channelOf(element, id), element);
  const kind = !element.breakers ? "bus" : element.bus ? "generator" : element.kind;
  return [
    h("h2", null, `${capital(kind)} `, name(element.id), element.name && h("small", null, name(element.name))),
    element.breakers ? plantView(element, data) : busView(element, data),
  ];
}

function loading(plant) {
  if (!isClosed(plant)) return h("b", null, "open");
  if (plant.loading_pct == null) return "closed";
  return plant.loading_pct > 100 ? badge("high", `${fixed(plant.loading_pct)}%`) : `${fixed(plant.loading_pct)}%`;
}

function busLink(data, id) {
  return link("at", `bus:${id}`, busLabel(data.buses.find((bus) => bus.id === id)));
}

function busView(bus, data) {
  const rows = plantOf(data).filter((it) => [it.bus, it.from_bus, it.to_bus].includes(bus.id)).map((it) => {
    const isFrom = it.from_bus === bus.id;
    const outward = it.flow_mw == null ? "" : fixed((isFrom ? it.flow_mw : -it.flow_mw) + 0, 1);
    return [link("at", it.id), it.bus ? "generator" : busLink(data, isFrom ? it.to_bus : it.from_bus), outward, loading(it)];
  });
  return [
    facts([
      ["Supply", bus.live === null ? flag("unknown") : bus.live ? "live" : badge("critical", "dead")],
      ["Nominal voltage", bus.base_kv > 0 && `${bus.base_kv} kV`],
    ]),
    table(["Joined by", "To", "#MW out", "#State"], rows),
  ];
}

function breakerRow(breaker) {
  const state = !breaker.closed ? "open" : breaker.fitted ? "closed" : "no breaker";
  return [
    name(breaker.id),
    [breaker.closed === breaker.normally_closed ? state : badge("low", state), breaker.doubt && [" ", flag(breaker.doubt === "unheard" ? "assumed" : words(breaker.doubt))]],
    breaker.relays.map((id) => h("p", null, link("relay", id, id === breaker.id ? "distance" : id), breaker.advised.includes(id) && [" ", badge("low", "advice")])),
  ];
}

function plantView(plant, data) {
  const ends = plant.bus ? [plant.bus] : plant.flow_mw < 0 ? [plant.to_bus, plant.from_bus] : [plant.from_bus, plant.to_bus];
  const closed = isClosed(plant);
  return [
    facts([
      [plant.bus ? "At" : "From", busLink(data, ends[0])],
      ["To", ends.length > 1 && busLink(data, ends[1])],
      ["Flow (DC)", closed && plant.flow_mw != null && `${fixed(Math.abs(plant.flow_mw), 1)} MW`],
      ["Loading", closed && plant.flow_mw != null && (plant.loading_pct == null ? "it has no rating" : loading(plant))],
    ]),
    table(["Breaker", "State", "Relay"], plant.breakers.map(breakerRow)),
    channelTable(plant.channels ?? []),
    h("p", { class: "buttons" },
      button(`What if it were ${closed ? "opened" : "closed"}?`, () => tryOut(plant.id, closed)),
      closed && h("a", { href: href("outage", plant.id) }, "Its outage, and the redispatch")),
    plant.kind === "line" && recordView(plant.id),
  ];
}

function recordView(id) {
  const { data, error } = record.read({ id }, live.overview.changes);
  if (!data?.record) return failure(error);
  const { review, waveforms, received, stage } = data.record;
  return [
    h("h3", null, stage === "past" ? "Record of an earlier event" : "Fault record"),
    h("p", null, review.text),
    waveformPlots(waveforms),
    note("From relay ", link("relay", review.relay), ", received at ", time(new Date(1000 * received).toISOString()), "."),
    notes(review.assumed),
  ];
}
