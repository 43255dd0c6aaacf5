// Signing in, acknowledging and shelving. The token is kept for this tab only.

import { request } from "./api.js";
import { byId, h, show } from "./dom.js";
import { live, redraw } from "./live.js";
import { button, sentence } from "./parts.js";

const SHELVES_H = [0.25, 1, 4, 8, 24];

export const session = () => JSON.parse(sessionStorage.getItem("zonewatch"));

export function signOut() {
  sessionStorage.removeItem("zonewatch");
  redraw();
}

/** Show a dialog until `submit` has taken its fields or it is cancelled. */
function ask(dialog, submit) {
  const form = dialog.querySelector("form");
  const error = dialog.querySelector(".error");
  show(error);
  form.querySelector("[type=button]").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close();
    } catch (refusal) {
      show(error, sentence(refusal.message));
    }
  };
  form.reset();
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
}

export async function signIn() {
  await ask(byId("sign-in"), async ({ by, token }) => {
    await request("token", { token });
    sessionStorage.setItem("zonewatch", JSON.stringify({ by, token }));
  });
  byId("sign-in").querySelector("form").reset();
  redraw();
}

async function send(body) {
  const { by, token } = session() ?? {};
  try {
    await request("alarm", { body: { ...body, by }, token });
  } catch (refusal) {
    if (refusal.status === 401) signOut();
    throw refusal;
  }
}

/** `which` has `ids` or `group`. */
export async function act(action, which) {
  const place = byId("refusal");
  show(place);
  if (!session()) await signIn();
  if (!session()) return;
  try {
    await send({ action, ...which });
  } catch (refusal) {
    show(place, h("p", { class: "error" }, `Could not ${action}: ${refusal.message}. `, button("Dismiss", () => show(place))));
  }
}

export async function shelve(alarm) {
  if (!session()) await signIn();
  if (!session()) return;
  const dialog = byId("shelve");
  const longest = live.overview.longest_shelve_h;
  const hours = [...SHELVES_H.filter((it) => it < longest), longest];
  show(dialog.querySelector(".subject"), alarm.text);
  show(dialog.querySelector("select"), hours.map((it) =>
    h("option", { value: Math.floor(3600 * it), selected: it === 1 }, it < 1 ? `${Math.round(60 * it)} min` : `${it} h`)));
  await ask(dialog, ({ duration_s, note }) =>
    send({ action: "shelve", ids: [alarm.id], duration_s: Number(duration_s), note: note.trim() || null }));
}
