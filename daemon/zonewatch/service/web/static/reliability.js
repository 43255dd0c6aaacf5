// Customers without supply, the tie to close, and the indices of IEEE 1366.

import { h } from "./dom.js";
import { live } from "./live.js";
import { badge, button, capital, counted, fixed, flag, joined, link, name, note, notes, table, words } from "./parts.js";
import { tryOut } from "./whatif.js";

const INDICES = [
  ["saifi", "SAIFI", "Sustained interruptions per customer", 3],
  ["saidi_h", "SAIDI, h", "Hours without supply per customer", 3],
  ["caidi_h", "CAIDI, h", "Hours per interruption", 2],
  ["maifi", "MAIFI", "Momentary interruptions per customer", 2],
  ["asai", "ASAI", "The share of time with supply", 6],
  ["ens_kwh", "ENS, kWh", "Energy not supplied", 0],
];

function restorationView(advice) {
  return h("div", { class: "advice-box" },
    h("p", { class: "head" }, h("b", null, advice.tie ? ["Close ", name(advice.tie)] : advice.status === "in_doubt" ? "Close nothing yet" : capital(words(advice.status))),
      advice.status === "in_doubt" && flag("in doubt"), advice.fault_assumed && flag("fault place assumed")),
    h("p", null, advice.text),
    advice.doubtful_breakers?.length > 0 && h("p", null, "Confirm on site: ", joined(advice.doubtful_breakers.map((id) => link("at", id)))),
    advice.tie && h("p", null, button("What if it were closed?", () => tryOut(advice.tie, false))));
}

export function reliabilityView() {
  const { reliability, restoration } = live;
  const title = h("h2", null, "Reliability of supply");
  if (!reliability) return [title, h("p", null, "There are no indices. They need a count of customers for the model's loads.")];
  const { customers_out: out, doubtful_breaker_count: unconfirmed, predicted } = reliability;
  const periods = [
    ["Today", reliability.today],
    [String(reliability.year), reliability.year_to_date],
    ["Last year", reliability.previous_year],
    ["Predicted", predicted?.status === "ok" && predicted],
  ].filter(([, values]) => values);
  const usual = reliability.without_major_events;
  return [
    title,
    h("p", { class: "head" }, out ? badge("critical", `${counted(out, "customer")} out`) : h("b", null, "No customer is out"),
      `of ${reliability.customers.toLocaleString("en")}`, !reliability.watching && flag("stale"), unconfirmed > 0 && flag(counted(unconfirmed, "unconfirmed breaker"))),
    restoration && restorationView(restoration),
    table(["Index", ...periods.map(([heading]) => `#${heading}`)], INDICES.map(([key, label, meaning, digits]) =>
      [h("abbr", { title: meaning }, label), ...periods.map(([, values]) => fixed(values[key], digits))])),
    usual && note(`Without major event days, this year's SAIFI is ${fixed(usual.saifi, 3)} and SAIDI ${fixed(usual.saidi_h, 3)} h.`),
    reliability.unwatched_h >= 0.05 && note(`The grid was not watched for ${fixed(reliability.unwatched_h, 1)} h.`),
    predicted && [
      h("h3", null, "Predicted for a year in this topology"),
      h("p", null, predicted.text),
      table(["Feeder", "#Customers", "#SAIFI", "#SAIDI, h"], predicted.feeders.map((it) => [name(it.id), it.customers, fixed(it.saifi, 3), fixed(it.saidi_h, 3)])),
      notes(predicted.notes),
    ],
  ];
}
