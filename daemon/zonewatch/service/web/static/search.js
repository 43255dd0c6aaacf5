// Finding an element by its id or name. In the what-if, what is found is picked.

import { request } from "./api.js";
import { byId, h, show } from "./dom.js";
import { href, route } from "./live.js";
import { failure, name, note } from "./parts.js";
import { pickById } from "./whatif.js";

const PAUSE_MS = 120;

export function setUpSearch() {
  const [form, list] = [byId("search"), byId("found")];
  const input = form.elements.q;
  let timer;

  function choose({ kind, id }) {
    if (route().view === "what-if") pickById(kind === "bus" ? `bus:${id}` : id);
    else location.hash = kind === "relay" ? href("relay", id) : href("at", kind === "bus" ? `bus:${id}` : id);
    input.value = "";
    input.focus();
    show(list);
  }

  async function find() {
    clearTimeout(timer);
    const q = input.value.trim();
    const { found, error } = q ? await request("search", { query: { q } }).catch((it) => ({ error: it.message })) : {};
    if (q !== input.value.trim()) return [];
    const rows = found?.map((it) =>
      h("button", { type: "button", onclick: () => choose(it) }, h("small", null, it.kind), name(it.id), name(it.name)));
    show(list, failure(error), rows, rows?.length === 0 && note("Nothing found."));
    return found ?? [];
  }

  input.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(find, PAUSE_MS);
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const [first] = await find();
    if (first) choose(first);
  };
  form.onkeydown = (event) => {
    const stops = [input, ...list.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") {
      input.focus();
      show(list);
    } else if (step) {
      event.preventDefault();
      stops[stops.indexOf(document.activeElement) + step]?.focus();
    }
  };
  addEventListener("click", (event) => form.contains(event.target) || show(list));
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.closest("input, dialog")) return;
    event.preventDefault();
    input.focus();
  });
}
