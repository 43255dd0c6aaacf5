// Elements from data, and updates that keep focus and scroll. Text only ever becomes text nodes.

const RTL = "\\u0590-\\u08ff\\ufb1d-\\ufdff\\ufe70-\\ufefc";
const RTL_RUN = new RegExp(`[${RTL}](?:[${RTL}\\d\\s\\u200c\\u200d]*[${RTL}])?`);
const ID = /\b\w{1,8}-\d[\w@-]{0,16}/;
const APART = new RegExp(`(${RTL_RUN.source}|${ID.source})`);
const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g;
const HANDLERS = ["onclick", "onkeydown"];

export const byId = (id) => document.getElementById(id);

/** An HTML element. `key` names it among its siblings across updates. */
export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Make a parent's children like these, touching only what differs. */
export function show(parent, ...children) {
  patchChildren(parent, nodes(children, parent));
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name === "key" || HANDLERS.includes(name)) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children, element));
  return element;
}

function nodes(children, parent) {
  const present = children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
  return present.flatMap((child) => (child instanceof Node ? child : textNodes(String(child), parent)));
}

// Unless it is isolated, an Arabic or Hebrew name in a sentence swaps places with the figures and names beside it.
// An id such as 4-13-1 is set apart too, so that no line breaks at its hyphens.
function textNodes(text, parent) {
  const plain = text.replace(DIRECTION_CONTROLS, "");
  if (parent instanceof SVGElement || parent.tagName === "BDI") return new Text(plain);
  return plain.split(APART).map((part, n) => (n % 2 ? h("bdi", { class: ID.test(part) && "id" }, part) : new Text(part)));
}

function patchChildren(parent, wanted) {
  const identity = (node) => `${node.nodeName} ${node.key ?? ""}`;
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(identity(node))) spare.set(identity(node), []);
    spare.get(identity(node)).push(node);
  }
  const kept = wanted.map((node) => patch(spare.get(identity(node))?.shift(), node));
  for (const node of [...spare.values()].flat()) {
    if (node.contains(document.activeElement)) parent.closest("[tabindex]")?.focus({ preventScroll: true });
    node.remove();
  }
  let cursor = parent.firstChild;
  for (const node of kept) {
    // Moving a node takes the focus from it, so the others move around the one that has it.
    const holdsFocus = node.contains(document.activeElement);
    while (holdsFocus && cursor !== node) {
      cursor = cursor.nextSibling;
      cursor.previousSibling.remove();
    }
    if (cursor === node) cursor = node.nextSibling;
    else parent.insertBefore(node, cursor);
  }
}

function patch(old, fresh) {
  if (!old) return fresh;
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  patchChildren(old, [...fresh.childNodes]);
  return old;
}
