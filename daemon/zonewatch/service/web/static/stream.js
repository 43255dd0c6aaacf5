// A worker that holds one event stream for all of a browser's pages, since a browser opens only six connections
// to a host.

const NAMES = ["security", "redispatch", "restoration", "reliability", "overview"];
const REDIAL_MS = 6000;

const ports = new Set();
const latest = new Map();
let source, watchdog;

function tell(name, data) {
  const event = { name, data, at: Date.now() };
  latest.delete(name);
  latest.set(name, event);
  for (const port of ports) port.postMessage(event);
}

// A connection that has died without a word is never retried by the browser.
function expectNews() {
  clearTimeout(watchdog);
  watchdog = setTimeout(dial, REDIAL_MS);
}

function dial() {
  source?.close();
  source = new EventSource("../api/events");
  source.onerror = () => tell("broken", null);
  for (const name of NAMES) {
    source.addEventListener(name, (event) => {
      expectNews();
      tell(name, JSON.parse(event.data));
    });
  }
  expectNews();
}

function join(port) {
  port.onmessage = ({ data: isOpen }) => {
    if (!isOpen) return ports.delete(port);
    ports.add(port);
    for (const event of latest.values()) port.postMessage(event);
  };
}

if ("onconnect" in self) self.onconnect = (event) => join(event.ports[0]);
else join(self);
dial();
