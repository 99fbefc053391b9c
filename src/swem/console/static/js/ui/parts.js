// Small pieces of a page.

import { h } from "../dom.js";
import { periodName } from "../format.js";
import { change, here, link, periodLink } from "../router.js";

/** A tone is "good", "warn", "bad" or nothing. */
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);
export const notice = (tone, ...content) => h("div", { class: `notice ${tone}` }, content);
export const empty = (...content) => h("p", { class: "empty" }, content);
export const list = (items) =>
  h(
    "ul",
    {},
    items.map((item) => h("li", {}, item)),
  );
export const row = (...content) => h("div", { class: "row" }, content);
export const stack = (...content) => h("div", { class: "stack" }, content);
export const panels = (...content) => h("div", { class: "panels" }, content);
export const periodAnchor = (at) => h("a", { href: periodLink(at) }, periodName(at));
export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

/** Returns a text's parts, with whatever it marks with backticks set as code. */
export const withCode = (text = "") =>
  text.split("`").map((part, place) => (place % 2 ? h("code", {}, part) : part));

export function failure(error) {
  const text = error.status ? sentence(error.message) : "The server cannot be reached.";
  if (!error.status) console.error(error);
  return h("div", { class: "notice bad", role: "alert" }, text, list(error.faults ?? []));
}

export function heading(title, note, ...controls) {
  const titles = h("div", {}, title && h("h1", {}, title), h("p", { class: "muted" }, note));
  return h("div", { class: "heading" }, titles, row(controls));
}

/** Draws headline numbers. Each has a label and a value, and may have a unit, a note and a tone. */
export function figures(items) {
  const figure = ({ label, value, unit, note, tone }) =>
    h(
      "div",
      { "data-tone": tone || null },
      h("dt", {}, label),
      h("dd", { class: "value" }, value, unit && h("small", {}, unit)),
      note && h("dd", { class: "note" }, note),
    );
  return h("dl", { class: "figures" }, items.filter(Boolean).map(figure));
}

/**
 * Draws a view's tabs, and the one that the address names. `sections` maps a key to [label, draw].
 * `kept` gives the parts of the address's query to take along to a tab.
 */
export async function tabs(sections, kept = () => ({})) {
  const { view, query } = here();
  const chosen = Object.hasOwn(sections, query.tab) ? query.tab : Object.keys(sections)[0];
  const anchors = Object.entries(sections).map(([tab, [label]]) =>
    h(
      "a",
      {
        href: link(view, { ...kept(tab), tab }),
        id: `tab-${tab}`,
        "aria-current": tab === chosen && "page",
      },
      label,
    ),
  );
  return [h("nav", { "aria-label": "Sections" }, anchors), await sections[chosen][1]()];
}

export function step(label, symbol, changes) {
  const id = label.toLowerCase().replaceAll(" ", "-");
  return h(
    "button",
    { id, "aria-label": label, title: label, disabled: !changes, onclick: () => change(changes) },
    symbol,
  );
}
