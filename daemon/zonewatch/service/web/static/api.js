// Requests to the daemon.

import { isLost, redraw } from "./live.js";

const LIMIT_MS = 30000;
const REFRESH_MS = 700;

export class Refusal extends Error {
  constructor(text, status) {
    super(text);
    this.status = status;
  }
}

export async function request(path, { query = {}, body, token } = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const headers = body ? { "Content-Type": "application/json" } : {};
  // A header holds bytes, and the token may be any text.
  if (token) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
  const options = { method: body ? "POST" : "GET", body: JSON.stringify(body), headers };
  let response, answer;
  try {
    response = await fetch(`api/${path}?${new URLSearchParams(given)}`, { ...options, signal: AbortSignal.timeout(LIMIT_MS) });
    answer = await response.json();
  } catch {
    throw new Refusal("the daemon did not answer", 503);
  }
  if (!response.ok) throw new Refusal(answer.error, response.status);
  return answer;
}

/** An answer that is kept fresh while it is being shown: at once for a new query, and at a gentle pace for news. */
export class Resource {
  #held = {};

  constructor(path) {
    this.path = path;
  }

  /** Gives `{data, error}`, of which both are missing while the first answer is awaited. */
  read(query, version) {
    const key = JSON.stringify(query);
    if (key !== this.#held.key) this.#held = { key };
    const held = this.#held;
    if (held.version !== version && !held.isBusy && !isLost()) this.#fetch(held, query, version);
    return held;
  }

  async #fetch(held, query, version) {
    held.isBusy = true;
    try {
      Object.assign(held, { data: await request(this.path, { query }), error: null, version });
    } catch (error) {
      Object.assign(held, { error: error.message, version: error.status < 500 ? version : null });
      if (error.status < 500) held.data = null;
    }
    redraw();
    setTimeout(() => {
      held.isBusy = false;
      redraw();
    }, REFRESH_MS);
  }
}
