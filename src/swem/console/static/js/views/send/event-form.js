// A form for one event of any kind that the reader may send. If the event replaces a record, the
// form starts from the record in force, so that a field which is not retyped keeps its value.

import { description, get } from "../../api.js";
import { fill, h } from "../../dom.js";
import { fieldName, words } from "../../format.js";
import { market } from "../../live.js";
import { field, form, select, submitButton } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { failure, list, notice, row, stack, withCode } from "../../ui/parts.js";
import { describeValue } from "../common.js";
import { reviewAndSend } from "./review.js";
import { recordControl } from "./controls.js";

let lists = 0; // Numbers the lists of suggestions, as each needs an id of its own.

/** Returns an event's fields in words. */
export function summary({ type, ...given }) {
  const lines = Object.entries(given)
    .filter(([, value]) => value != null && describeValue(value))
    .map(([name, value]) => `${fieldName(name)}: ${describeValue(value)}`);
  return [h("h3", {}, words(type)), list(lines)];
}

/** Fetches the record that an event of this type would replace. `key` says which record. */
export const recordInForce = (type, key = {}) =>
  get(`records/in-force/${type}`, { key: JSON.stringify(key) });

/**
 * Keeps a form's control based on the record in force, as the reader changes which record it is.
 * Returns a function that resolves once the form is up to date.
 */
function followRecord(type, control, status) {
  const partAt = (path) => path.split(".").reduce((each, name) => each.parts[name], control);
  const suggestions = h("datalist", { id: `suggestions-${++lists}` });
  let [paths, loadedKey, work] = [null, null, Promise.resolve()];

  function readKey() {
    const valueAt = (path) => {
      try {
        return partAt(path).read();
      } catch {
        return undefined; // Sending the form reports what is wrong with it.
      }
    };
    return Object.fromEntries(paths.map((path) => [path, valueAt(path)]));
  }
  async function start() {
    const { key_fields, name_field } = await recordInForce(type);
    paths = key_fields;
    if (name_field)
      partAt(name_field).element.querySelector("input").setAttribute("list", suggestions.id);
    // Standing data is nearly always changed from the first day that has yet to trade in full.
    const from = paths.find((path) => path.endsWith("effective_from"));
    const day = market.status.gate_open_from?.trading_date;
    if (from && day && !readKey()[from]) partAt(from).set(day);
  }
  async function refresh() {
    if (!paths) await start();
    const key = readKey();
    if (JSON.stringify(key) === loadedKey) return;
    const { record, names, note } = await recordInForce(type, key);
    loadedKey = JSON.stringify(key);
    control.rebase(record, paths);
    fill(
      suggestions,
      names.map((value) => h("option", { value })),
    );
    fill(status, note && notice("", note), suggestions);
  }
  return () => (work = work.catch(() => {}).then(refresh));
}

/**
 * Returns the form's panel. Its events are those that `path` takes, or those `named`.
 * The panel's `start(event)` fills the form in.
 */
export async function eventForm({ title, note, path, named, usual }) {
  const { paths, components } = await description();
  const { schemas } = components;
  const { items } = paths[`/api/v1/${path}`].post.requestBody.content["application/json"].schema;
  const names = named ?? (items.oneOf ?? [items]).map((each) => each.$ref.split("/").pop());
  const kinds = new Map(
    names.map((name) => [schemas[name].properties.type.enum[0], schemas[name]]),
  );
  const options = [...kinds.keys()].sort().map((type) => [type, words(type)]);
  const menu = select(options, usual, { onchange: () => show({ type: menu.value }) });
  const body = stack();
  let control;
  let updateForm;

  function show(event) {
    const [schema, status] = [kinds.get(event.type), h("div", { "aria-live": "polite" })];
    control = recordControl(schema, true, schemas);
    control.set(event);
    const update = (updateForm = followRecord(event.type, control, status));
    const onchange = () => update().catch((error) => fill(status, failure(error)));
    control.element.addEventListener("change", onchange);
    menu.value = event.type;
    // The form leaves nothing out, so what happens to a field that is left out would mislead.
    const text = schema.description.replace(/[^.]*left out returns[^.]*\./, "");
    const about = h("p", { class: "muted" }, withCode(text));
    fill(body, about, status, control.element);
    onchange();
  }
  async function send() {
    await updateForm();
    const event = control.read();
    return reviewAndSend(path, [event], { summary: summary(event) });
  }
  show({ type: menu.value });
  const content = [
    kinds.size > 1 && row(field("Event", menu)),
    body,
    row(submitButton("Review and send")),
  ];
  const section = box({ title, note }, form(content, send));
  section.start = (event) => {
    show(event);
    section.scrollIntoView({ block: "nearest" });
    [...body.querySelectorAll("textarea, [required]")].find((each) => !each.value)?.focus();
  };
  return section;
}
