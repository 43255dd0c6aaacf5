// A teleprotection or differential scheme, and the state of its channel.
import { h } from "./dom.js";
import { badge, button, capital, facts, flag, joined, link, name, sentence, table, words } from "./parts.js";
import { tryOut } from "./whatif.js";

const DOUBTS = { unheard: "assumed", chattering: "flapping" };

export function channelState({ in_service: isUp, normally_in_service: isNormallyUp, doubt }) {
  const state = isUp ? "in service" : isNormallyUp ? badge("medium", "lost") : "out of service";
  return [state, doubt && [" ", flag(DOUBTS[doubt] ?? words(doubt))]];
}

export const channelTable = (channels) =>
  table(["Channel", "Scheme", "State"], channels.map((it) => [link("at", it.id), `${it.label}, Main ${it.main}`, channelState(it)]));

export function channelView(channel, line) {
  const { id, in_service: isUp } = channel;
  return [
    h("h2", null, "Channel ", name(id)),
    facts([
      ["State", channelState(channel)],
      ["Scheme", `${capital(channel.label)}, Main ${channel.main}`],
      ["Line", link("at", line.id)],
      ["Relays", joined(channel.relays.map((it) => link("relay", it)))],
      ["While it is lost", sentence(channel.when_lost)],
    ]),
    h("p", { class: "buttons" }, button(`What if it were ${isUp ? "lost" : "restored"}?`, () => tryOut(id, isUp, true))),
  ];
}
