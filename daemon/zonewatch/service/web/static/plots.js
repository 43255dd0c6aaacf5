// The R-X plot of a relay, and the waveforms of a fault record.

import { h, svg } from "./dom.js";
import { fixed } from "./parts.js";

const WIDTH = 400;
const LABELS_PX = 108;
const LINE_PX = 14;
const [LEFT, RIGHT, TOP, BOTTOM] = [44, 10, 20, 32];

const points = (pairs) => pairs.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

function padded(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const margin = (high - low || 1) * 0.06;
  return [low - margin, high + margin];
}

/** Round values within a range, each with its label. */
function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((it) => it * power).find((it) => (high - low) / it <= most);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step + 0);
  return values.map((value) => [value, fixed(value, Math.max(0, -Math.floor(Math.log10(step))))]);
}

function plot({ label, height, xRange, yRange, xTitle, yTitle }, draw) {
  const x = (value) => LEFT + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (WIDTH - LEFT - RIGHT);
  const y = (value) => TOP + ((yRange[1] - value) / (yRange[1] - yRange[0])) * (height - TOP - BOTTOM);
  const rule = (value, ends) => svg("line", { class: value ? "rule" : "axis", ...ends });
  return svg("svg", { class: "plot", viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label },
    ticks(xRange, 8).map(([value, text]) => [
      rule(value, { x1: x(value), x2: x(value), y1: TOP, y2: height - BOTTOM }),
      svg("text", { x: x(value), y: height - BOTTOM + 13, "text-anchor": "middle" }, text),
    ]),
    ticks(yRange, 6).map(([value, text]) => [
      rule(value, { x1: LEFT, x2: WIDTH - RIGHT, y1: y(value), y2: y(value) }),
      svg("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    svg("text", { x: WIDTH - RIGHT, y: height - 4, "text-anchor": "end" }, xTitle),
    svg("text", { x: 2, y: 11 }, yTitle),
    draw(([a, b]) => [x(a), y(b)]));
}

function legend(entries) {
  const sample = (style) => svg("svg", { class: "plot", viewBox: "0 0 26 8", "aria-hidden": "true" }, svg("path", { class: style, d: "M0 4H26" }));
  return h("p", { class: "keys" }, entries.map(([style, text]) => h("span", null, sample(style), text)));
}

export const zoneName = ({ zone, direction }) => `Z${zone}${direction === "reverse" ? " rev" : ""}`;
export const timer = ({ t_s: delayS }) => (delayS === null ? "no timer" : `${Number(delayS.toFixed(3))} s`);

/** One label for each zone and direction, at the point that reaches furthest, and moved apart where they would touch. */
function zoneLabels(elements, at, height) {
  const furthest = ({ outline_ohm: outline, direction }) => {
    const reach = ([r, x]) => (direction === "reverse" ? -x : x) + r / 1000;
    return at(outline.reduce((a, b) => (reach(b) > reach(a) ? b : a)));
  };
  const byText = new Map(elements.map((it) => [`${zoneName(it)}, ${timer(it)}`, furthest(it)]));
  const labels = [...byText].sort(([, a], [, b]) => a[1] - b[1]);
  const edge = WIDTH - RIGHT - LABELS_PX + 6;
  let above = -Infinity;
  return labels.map(([text, [x, y]], n) => {
    above = Math.min(Math.max(y, above + LINE_PX), height - BOTTOM - (labels.length - n - 0.5) * LINE_PX);
    return [
      svg("polyline", { class: "leader", points: points([[x, y], [edge - 10, y], [edge - 2, above]]) }),
      svg("text", { class: "zone", x: edge, y: above + 4 }, text),
    ];
  });
}

/** `active` and `advised` are the elements of one loop. Both axes have one scale, so angles are true. */
export function rxPlot(active, advised, line) {
  const height = 260;
  const drawn = (elements) => (elements ?? []).filter((it) => it.outline_ohm.length > 0);
  const all = [...drawn(active), ...drawn(advised)];
  const corners = [...all.flatMap((it) => it.outline_ohm), line];
  const ranges = [padded(corners.map(([r]) => r)), padded(corners.map(([, x]) => x))];
  const sizes = [WIDTH - LEFT - RIGHT - LABELS_PX, height - TOP - BOTTOM];
  const ohmPerPx = Math.max(...ranges.map(([low, high], n) => (high - low) / sizes[n]));
  const [xRange, yRange] = ranges.map(([low, high], n) => [-1, 1].map((side) => (low + high + side * ohmPerPx * sizes[n]) / 2));
  xRange[1] += ohmPerPx * LABELS_PX;
  const zones = (elements, style, at) => drawn(elements).map((it) =>
    svg("polygon", { class: it.t_s === null ? `${style} untimed` : style, points: points(it.outline_ohm.map(at)) }));
  const keys = [["active", "active"], advised && ["advised", "advised"], all.some((it) => it.t_s === null) && ["active untimed", "for the scheme only"], ["line", "the line"]];
  return [
    plot({ label: "R-X plot of the zones", height, xRange, yRange, xTitle: "R, primary Ω", yTitle: "X, primary Ω" }, (at) => [
      zones(active, "active", at),
      zones(advised, "advised", at),
      svg("polyline", { class: "line", points: points([[0, 0], line].map(at)) }),
      zoneLabels(drawn(active), at, height),
    ]),
    legend(keys.filter(Boolean)),
  ];
}

export function waveformPlots({ time_ms: times, voltage_kv: voltages, current_ka: currents }) {
  const one = (phases, yTitle) => phases && plot(
    { label: yTitle, height: 170, xRange: [times[0], times.at(-1)], yRange: padded(phases.flat()), xTitle: "ms from inception", yTitle },
    (at) => phases.map((values, phase) =>
      svg("polyline", { class: `phase-${phase}`, points: points(values.flatMap((value, n) => (value === null ? [] : [at([times[n], value])]))) })));
  return times?.length > 1 && [one(currents, "Current, kA"), one(voltages, "Voltage, kV"), legend([..."ABC"].map((text, n) => [`phase-${n}`, `phase ${text}`]))];
}
