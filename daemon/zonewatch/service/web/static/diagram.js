// The network diagram.

import { byId, h, show, svg } from "./dom.js";
import { Labels } from "./labels.js";
import { href, route, whyOld } from "./live.js";
import { counted, failure, fixed, name, words } from "./parts.js";
import { busLabel, find, isAt, isClosed, sheet } from "./sheet.js";
import { fit, projection, reveal } from "./viewport.js";
import { pick, picks } from "./whatif.js";

const BREAKER_PX = 19;
const CIRCUITS_APART_PX = 13;
const UNIT_PX = 30;

let drawn = {};

const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });
const toward = ({ x, y }, angle, length) => ({ x: x + length * Math.cos(angle), y: y + length * Math.sin(angle) });
const bearing = (a, b) => Math.atan2(b.y - a.y, b.x - a.x);
const classes = (...names) => names.filter(Boolean).join(" ");
const path = (points) => `M${points.map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

/** `foreseen` holds the violations that the selected outage or what-if would bring. */
export function drawDiagram(foreseen) {
  const { data, error } = sheet();
  show(byId("legend"), failure(error), data && legend(data, foreseen));
  if (!data) return;
  const extent = `${data.whole || data.focus}`;
  if (extent !== drawn.extent) fit();
  const frame = projection(data.buses);
  const looks = JSON.stringify([location.hash, frame, [...picks], foreseen]);
  if (data === drawn.data && looks === drawn.looks) return;
  const drawing = new Drawing(data, frame, foreseen);
  show(byId("sheet"), drawing.elements());
  if (location.hash !== drawn.hash && drawing.selectedAt) reveal(drawing.selectedAt);
  drawn = { data, looks, extent, hash: location.hash };
}

class Drawing {
  constructor(data, frame, foreseen) {
    this.data = data;
    this.route = route();
    this.labels = new Labels(frame.width, frame.height);
    this.foreseen = new Map(foreseen.filter((row) => row.kind === "overload").map((row) => [row.element, row.loading_pct]));
    this.buses = new Map(data.buses.map((bus) => [bus.id, { ...bus, ...frame.project(bus), taken: [] }]));
    this.selected = this.route.id ? find(data, this.route.id) : null;
    this.selectedAt = this.selected && this.buses.get(this.selected.from_bus ?? this.selected.bus ?? this.selected.id);
    this.breakers = [];
  }

  elements() {
    const circuits = new Map();
    for (const link of [...this.data.branches, ...this.data.switches]) {
      const pair = JSON.stringify([link.from_bus, link.to_bus].sort());
      circuits.set(pair, [...(circuits.get(pair) ?? []), link]);
    }
    const links = [...circuits.values()].flatMap((links) => links.map((link, n) => this.link(link, n - (links.length - 1) / 2)));
    const units = this.data.generators.map((unit) => this.generator(unit));
    const buses = this.data.buses.map((bus) => this.bus(bus));
    return [links, units, buses, this.breakers, this.labels.draw()].map((layer) => svg("g", null, layer));
  }

  /** Something to click. The keyboard reaches the same through the search and the links of each view. */
  target(plant, id, style, title, ...shapes) {
    const choose = () => {
      if (this.route.view === "what-if" && plant.breakers) pick(id, isClosed(plant));
      else location.hash = href("at", id);
    };
    const marks = classes(style, plant === this.selected && "selected", this.route.view === "what-if" && picks.has(id) && "picked");
    return svg("g", { key: id, "data-id": id, class: marks, onclick: choose }, svg("title", null, title), shapes);
  }

  link(link, lane) {
    const [from, to] = [this.buses.get(link.from_bus), this.buses.get(link.to_bus)];
    const [angle, length] = [bearing(from, to), Math.hypot(to.x - from.x, to.y - from.y)];
    const aside = (link.from_bus < link.to_bus ? lane : -lane) * CIRCUITS_APART_PX;
    const inset = Math.min(BREAKER_PX, length * 0.3);
    const [a, b] = [toward(from, angle, inset), toward(to, angle, -inset)].map((point) => toward(point, angle + Math.PI / 2, aside));
    const middle = between(a, b, 0.5);
    const isDead = from.live === false && to.live === false;
    const isOut = !isClosed(link) || isDead;
    from.taken.push(angle);
    to.taken.push(angle + Math.PI);
    this.labels.line(a, b);
    link.breakers.forEach((breaker, n) => this.breaker(breaker, link.breakers.length > 1 ? [a, b][n] : middle, length < 45));
    const style = this.tag(link, isOut, a, b, angle);
    const d = path([from, a, b, to]);
    const coils = link.kind === "transformer" && [-3, 3].map((by) => toward(middle, angle, by));
    if (coils) this.labels.block(middle, 12);
    const arrow = !isOut && !coils && length > 70 && Math.abs(link.flow_mw) >= 0.5 && between(a, b, link.flow_mw > 0 ? 0.85 : 0.15);
    const heading = link.flow_mw > 0 ? angle : angle + Math.PI;
    const flow = isOut ? "out of service" : link.flow_mw != null && `${fixed(Math.abs(link.flow_mw))} MW`;
    return this.target(link, link.id, classes("link", isOut && "out", style), [link.name, link.id, flow].filter(Boolean).join("\n"),
      svg("path", { class: "halo", d }),
      svg("path", { class: "wire", d }),
      coils && coils.map(({ x, y }) => svg("circle", { class: "coil", cx: x, cy: y, r: 5 })),
      arrow && svg("path", { class: "arrow", d: `${path([0, 2.4, -2.4].map((turn) => toward(arrow, heading + turn, 4.5)))}Z` }));
  }

  /** Label a link with what matters most about it, and give the style for that. */
  tag(link, isOut, a, b, angle) {
    const on = () => [0.5, 0.35, 0.65, 0.2, 0.8].map((share) => between(a, b, share));
    const beside = (width) => {
      const gap = 9 + (Math.abs(Math.sin(angle)) * width) / 2;
      return on().slice(0, 3).flatMap((point) => [-gap, gap].map((by) => toward(point, angle + Math.PI / 2, by)));
    };
    const say = (text, style) => {
      this.labels.want(text, `tag ${style}`, 0, (width) => [...on(), ...beside(width)]);
      return style;
    };
    const now = link.loading_pct == null || isOut ? "" : `${fixed(link.loading_pct)}%`;
    if (this.route.view === "outage" && link === this.selected) return say("if lost", "supposed");
    const picked = this.route.view === "what-if" && [link, ...link.breakers].find((it) => picks.has(it.id));
    if (picked) return say(picks.get(picked.id) ? "if opened" : "if closed", "supposed");
    const channel = this.route.view === "what-if" && link.channels?.find((it) => picks.has(it.id));
    if (channel) return say(picks.get(channel.id) ? "if channel lost" : "if channel back", "supposed");
    const isOver = now && link.loading_pct > 100;
    if (this.foreseen.has(link.id)) return say(`${isOver ? "▲ " : ""}${now}→${fixed(this.foreseen.get(link.id))}%`, isOver ? "over" : "foreseen");
    if (link.breakers.some((breaker) => breaker.normally_closed && !breaker.closed)) return say("open", "abnormal");
    if (isOver) return say(`▲ ${now}`, "over");
    if (link.channels?.some((channel) => channel.normally_in_service && !channel.in_service)) return say("channel lost", "abnormal");
    if (now) this.labels.want(now, "loading", 3 - link.loading_pct / 101, beside);
    return null;
  }

  generator(unit) {
    const bus = this.buses.get(unit.bus);
    const room = (angle) => Math.min(Math.PI, ...bus.taken.map((other) => Math.acos(Math.cos(angle - other))));
    const angle = Array.from({ length: 24 }, (_, n) => (Math.PI * (n - 6)) / 12).reduce((a, b) => (room(b) > room(a) ? b : a));
    const centre = toward(bus, angle, UNIT_PX);
    bus.taken.push(angle);
    this.labels.block(centre, 14);
    this.breaker(unit.breakers[0], toward(bus, angle, UNIT_PX / 2), false);
    if (this.route.view === "outage" && unit === this.selected) this.labels.want("if lost", "tag supposed", 0, Labels.around(centre, 12));
    const d = path([bus, toward(centre, angle, -7)]);
    return this.target(unit, unit.id, classes("link", !isClosed(unit) && "out"), `${unit.name}\n${unit.id}`.trim(),
      svg("circle", { class: "halo", cx: centre.x, cy: centre.y, r: 5 }),
      svg("path", { class: "wire", d }),
      svg("circle", { class: "unit", cx: centre.x, cy: centre.y, r: 7 }),
      svg("text", { x: centre.x, y: centre.y }, "G"));
  }

  bus(bus) {
    const at = this.buses.get(bus.id);
    const isDead = bus.live === false;
    const text = busLabel(bus).length > 24 ? `${busLabel(bus).slice(0, 23)}…` : busLabel(bus);
    const style = classes("bus", isDead && "dead");
    this.labels.block(at, bus === this.selected ? 20 : 10);
    if (bus.kind === "bus" || bus === this.selected) {
      this.labels.want(isDead ? `✕ ${text}` : text, style, bus === this.selected || isDead ? 0 : 1, Labels.around(at, bus === this.selected ? 14 : 9));
    }
    return this.target(bus, `bus:${bus.id}`, style, `${bus.name}\nbus ${bus.id}${isDead ? "\nwithout supply" : ""}`.trim(),
      svg("circle", { class: "halo", cx: at.x, cy: at.y, r: 5 }),
      bus === this.selected && svg("circle", { class: "ring", cx: at.x, cy: at.y, r: 11 }),
      bus.links_beyond > 0 && svg("circle", { class: "beyond", cx: at.x, cy: at.y, r: 9 }),
      svg("circle", { class: "dot", cx: at.x, cy: at.y, r: bus.kind === "bus" ? 5.5 : 2.5 }));
  }

  breaker(breaker, { x, y }, isCramped) {
    const { id, closed, doubt } = breaker;
    if (!breaker.fitted && closed && breaker.normally_closed && !doubt && !breaker.relays.length && this.route.view !== "what-if") return;
    const advised = breaker.advised.length > 0;
    const relay = breaker.advised[0] ?? breaker.relays[0];
    const isAbnormal = closed !== breaker.normally_closed;
    const isDoubtful = doubt && doubt !== "unheard";
    const isPicking = this.route.view === "what-if";
    const half = isAbnormal || !closed ? 4.5 : isCramped ? 2.5 : 3.5;
    const choose = () => {
      if (isPicking) pick(id, closed);
      else location.hash = relay ? href("relay", relay) : href("at", id);
    };
    this.labels.block({ x, y }, advised ? 14 : 2 * half);
    if (isAbnormal && closed) this.labels.want("closed", "tag abnormal", 0, Labels.around({ x, y }));
    const style = classes("breaker", closed ? "closed" : "open", isAbnormal && "abnormal", doubt && (isDoubtful ? "doubtful" : "unheard"),
      advised && "advised", isAt(breaker, this.route.id) && "selected", isPicking && picks.has(id) && "picked");
    const title = [`${id}: ${closed ? "closed" : "open"}`, doubt && words(doubt), advised && "its relay is under advice"];
    this.breakers.push(svg("g", { key: id, "data-breaker": id, class: style, transform: `translate(${x} ${y})`, onclick: choose },
      svg("title", null, title.filter(Boolean).join(", ")),
      svg("circle", { class: "halo", r: 2 }),
      advised && svg("path", { class: "advice", d: "M0 -10L10 0L0 10L-10 0Z" }),
      svg("rect", { x: -half, y: -half, width: 2 * half, height: 2 * half }),
      isDoubtful && svg("text", { x: 8, y: -7 }, "?")));
  }
}

function legend(data, foreseen) {
  const key = (style, text, ...shapes) => h("span", { key: text }, svg("svg", { viewBox: "-10 -10 20 20", "aria-hidden": "true" }, svg("g", { class: style }, shapes)), text);
  const square = () => svg("rect", { x: -4, y: -4, width: 8, height: 8 });
  const doubts = new Set(data.branches.flatMap((branch) => branch.breakers.map((breaker) => breaker.doubt)).filter(Boolean));
  return [
    !data.whole && h("b", null, `${data.buses.length} of ${counted(data.bus_count, "bus", "buses")}, around `, name(data.focus.replace(/^bus:/, "bus "))),
    key("breaker closed", "closed", square()),
    key("breaker open", "open", square()),
    doubts.delete("unheard") && key("breaker closed unheard", "assumed", square()),
    doubts.size > 0 && key("breaker closed doubtful", "in doubt", svg("text", null, "?")),
    key("breaker closed", "relay advice", svg("path", { class: "advice", d: "M0 -9L9 0L0 9L-9 0Z" })),
    !data.whole && key("bus", "leads further", svg("circle", { class: "beyond", r: 8 }), svg("circle", { class: "dot", r: 4 })),
    h("span", null, data.revision === null ? h("b", null, "No flows are known") : `% DC loading ${whyOld() ? "as last known" : "now"}${foreseen.length ? " → supposed" : ""}`),
  ];
}
