// Pan and zoom, by pointer, wheel and keyboard. Symbols keep their size, so zooming makes room for more labels.

import { byId } from "./dom.js";
import { redraw } from "./live.js";

const MARGIN = { x: 52, y: 36 };
const MAX_STRETCH = 1.7;
const SMALLEST_TEXT_PX = 13;
const DRAG_PX = 4;
const KEY_PAN_PX = 60;

const view = { zoom: 1, x: 0, y: 0 };

/** Screen pixels per pixel of the sheet: the diagram grows with the page's text. */
const scale = () => parseFloat(getComputedStyle(document.documentElement).fontSize) / SMALLEST_TEXT_PX;

function size() {
  const { clientWidth, clientHeight } = byId("canvas");
  return { width: clientWidth / scale(), height: clientHeight / scale() };
}

function pan(dx, dy) {
  view.x += dx;
  view.y += dy;
  byId("sheet").setAttribute("transform", `scale(${scale()}) translate(${view.x} ${view.y})`);
}

function zoom(factor, x = size().width / 2, y = size().height / 2) {
  const taken = Math.min(40, Math.max(0.5, view.zoom * factor)) / view.zoom;
  view.zoom *= taken;
  pan((x - view.x) * (1 - taken), (y - view.y) * (1 - taken));
  redraw();
}

export function fit() {
  view.zoom = 1;
  pan(-view.x, -view.y);
  redraw();
}

/** Pan to a point of the sheet, unless it is in view. */
export function reveal({ x, y }) {
  const { width, height } = size();
  const [left, top] = [x + view.x, y + view.y];
  if (left < 0 || top < 0 || left > width || top > height) pan(width / 2 - left, height / 2 - top);
}

/** The sheet's size, and the function from the buses' own coordinates to pixels on it. */
export function projection(buses) {
  const { width, height } = size();
  const extent = (values) => [(Math.min(...values) + Math.max(...values)) / 2, Math.max(...values) - Math.min(...values) || 1e-9];
  const [[midX, spanX], [midY, spanY]] = [extent(buses.map((bus) => bus.x)), extent(buses.map((bus) => bus.y))];
  const [fitX, fitY] = [(width - 2 * MARGIN.x) / spanX, (height - 2 * MARGIN.y) / spanY];
  const [scaleX, scaleY] = [Math.min(fitX, MAX_STRETCH * fitY), Math.min(fitY, MAX_STRETCH * fitX)];
  return {
    width: width * view.zoom,
    height: height * view.zoom,
    project: ({ x, y }) => ({ x: (width / 2 + (x - midX) * scaleX) * view.zoom, y: (height / 2 - (y - midY) * scaleY) * view.zoom }),
  };
}

function drag(diagram, start) {
  let last = start;
  const done = new AbortController();
  const move = (event) => {
    if (last === start && Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) < DRAG_PX) return;
    // With the pointer captured, the click that ends a drag selects nothing.
    diagram.setPointerCapture(event.pointerId);
    pan((event.clientX - last.clientX) / scale(), (event.clientY - last.clientY) / scale());
    last = event;
  };
  addEventListener("pointermove", move, { signal: done.signal });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => done.abort(), { signal: done.signal });
}

export function setUpViewport() {
  const diagram = byId("diagram");
  const keys = {
    "+": () => zoom(1.4),
    "=": () => zoom(1.4),
    "-": () => zoom(1 / 1.4),
    0: fit,
    ArrowLeft: () => pan(KEY_PAN_PX, 0),
    ArrowRight: () => pan(-KEY_PAN_PX, 0),
    ArrowUp: () => pan(0, KEY_PAN_PX),
    ArrowDown: () => pan(0, -KEY_PAN_PX),
  };
  byId("zoom-in").onclick = keys["+"];
  byId("zoom-out").onclick = keys["-"];
  byId("zoom-fit").onclick = fit;
  diagram.onpointerdown = (event) => event.button === 0 && event.isPrimary && drag(diagram, event);
  diagram.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  diagram.addEventListener("wheel", (event) => {
    event.preventDefault();
    const { left, top } = diagram.getBoundingClientRect();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), (event.clientX - left) / scale(), (event.clientY - top) / scale());
  }, { passive: false });
  new ResizeObserver(() => zoom(1)).observe(byId("canvas"));
}
