// The part of the network that is shown, and its elements by id.

import { Resource } from "./api.js";
import { route, version } from "./live.js";

const network = new Resource("network");
let focus = "";
let shown = null;

/** Move a large grid's diagram to this element. */
export function lookAt(id) {
  focus = id;
}

export function lookAtSelection() {
  if (route().id) lookAt(route().id);
}

/** Gives `{data, error}`. The last sheet stays while the next is on its way. */
export function sheet() {
  const answer = network.read({ focus: shown?.whole ? "" : focus }, version());
  if (answer.data) {
    shown = answer.data;
    // The daemon's first choice is kept, so that the diagram never moves by itself.
    focus ||= shown.focus;
  } else if (answer.error && answer.version) {
    focus = focus === shown?.focus ? "" : (shown?.focus ?? "");
  }
  return { data: shown, error: answer.error, isAwaited: !answer.data && !answer.error };
}

export const isAt = (breaker, id) => breaker.id === id || breaker.relays.includes(id);
export const channelOf = (plant, id) => plant.channels?.find((channel) => channel.id === id);
export const plantOf = (data) => [...data.branches, ...data.switches, ...data.generators];

/** The bus, or else the branch, switch or generator that has this id, breaker, relay or channel. */
export function find(data, id) {
  const owns = (it) => it.id === id || it.breakers.some((breaker) => isAt(breaker, id)) || channelOf(it, id);
  return data.buses.find((bus) => `bus:${bus.id}` === id) ?? plantOf(data).find(owns);
}

export const isClosed = (plant) => plant.breakers.every((breaker) => breaker.closed);
export const busLabel = (bus) => bus.name || bus.id;
