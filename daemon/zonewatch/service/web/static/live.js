// The daemon's present values, how long ago it spoke, and where in the page we are.

const SILENT_MS = 5000;

/** The newest event of each name. */
export const live = { overview: null, security: null, redispatch: null, restoration: null, reliability: null };

const opened = Date.now();
let heardAt = null;
let isBroken = false;
let behindSince = null;
let draw = () => {};
let isDue = false;

export function redraw() {
  if (isDue) return;
  isDue = true;
  setTimeout(() => {
    isDue = false;
    draw();
  });
}

export const silenceS = () => (Date.now() - (heardAt ?? opened)) / 1000;
export const isLost = () => isBroken || Math.abs(silenceS()) * 1000 > SILENT_MS;

/** Seconds since one of the daemon's times, by the daemon's clock: ours may be wrong. */
export const ageS = (time) => Math.max(0, (Date.parse(live.overview.ts) - Date.parse(time)) / 1000 + silenceS());

/** Breakers have moved, and the verdict has not followed for a while. */
export const isBehind = () => behindSince !== null && Date.now() - behindSince > SILENT_MS;

/** Why what is shown may no longer be so; false if it is current. */
export const whyOld = () => (isLost() || isBehind() ? "out of date" : live.security?.status === "stale" && "stale data");

/** It differs whenever a study or the board may have changed. */
export const version = () => `${live.overview?.changes} ${live.overview?.topology_revision} ${live.overview?.advice_revision} ${live.security?.ts}`;

export const href = (view, id) => `#${view}${id == null ? "" : `/${encodeURIComponent(id)}`}`;

export function route() {
  const [view, ...id] = location.hash.slice(1).split("/");
  try {
    return { view: view || "security", id: decodeURIComponent(id.join("/")) };
  } catch {
    return { view, id: id.join("/") };
  }
}

function hear({ name, data, at }) {
  if (name === "broken") {
    isBroken = true;
  } else {
    if (name === "overview" && live.overview && live.overview.version !== data.version) location.reload();
    live[name] = data;
  }
  if (name === "overview") {
    [heardAt, isBroken] = [at, false];
    behindSince = live.security && live.security.revision < data.topology_revision ? (behindSince ?? at) : null;
  } else if (name === "security") {
    behindSince = null;
  }
  redraw();
}

export function follow(render) {
  draw = render;
  const port = window.SharedWorker ? new SharedWorker("static/stream.js").port : new Worker("static/stream.js");
  port.onmessage = (event) => hear(event.data);
  port.postMessage(true);
  addEventListener("pagehide", () => port.postMessage(false));
  addEventListener("pageshow", (event) => event.persisted && port.postMessage(true));
  addEventListener("hashchange", redraw);
  setInterval(redraw, 1000);
  redraw();
}
