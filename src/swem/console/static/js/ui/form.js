// The parts of a form, and the form that shows its own answer.

import { fill, h } from "../dom.js";
import { failure } from "./parts.js";

export const field = (label, control) =>
  h("label", { class: "field" }, h("span", {}, label), control);
export const fields = (...content) => h("div", { class: "fields" }, content);

/** `options` are [value, label] pairs. */
export function select(options, chosen, properties = {}) {
  const option = ([value, label]) =>
    h("option", { value, selected: String(value) === String(chosen) }, label);
  return h("select", properties, options.map(option));
}

export const numberInput = (name, properties) =>
  h("input", { name, type: "number", step: "any", ...properties });
export const numberOrNothing = (value) =>
  value === "" || value == null ? undefined : Number(value);
export const names = (text) =>
  text
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);
export const submitButton = (label) => h("button", { class: "primary" }, label);

/** Returns a form with its answer or failure below it. `submit` gets the values and the button. */
export function form(content, submit) {
  const answer = h("div", { class: "stack", "aria-live": "polite" });
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    fill(answer, h("p", { class: "muted" }, "Working…"));
    try {
      fill(answer, await submit(Object.fromEntries(new FormData(event.target)), event.submitter));
    } catch (error) {
      fill(answer, failure(error));
    } finally {
      busy = false;
    }
  }
  return h("form", { class: "stack", onsubmit }, content, answer);
}
