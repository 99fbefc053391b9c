// One event of any kind that the reader may send, filled in field by field.

import { description } from "../../api.js";
import { fill, h } from "../../dom.js";
import { day, fieldName, words } from "../../format.js";
import { field, form, select, submitButton } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { list, row, stack } from "../../ui/parts.js";
import { sendAsking } from "./asking.js";
import { recordControl } from "./controls.js";

function told(value) {
  if (Array.isArray(value)) return `${value.map(told).join(", ")} (${value.length} in all)`;
  if (typeof value !== "object") return String(value);
  if (value.number) return `${day(value.trading_date)}, period ${value.number}`;
  const given = Object.entries(value).filter(
    ([, each]) => each != null && each !== false && each.length !== 0,
  );
  return given.map(([name, each]) => `${name} ${told(each)}`).join("; ");
}

export function summary({ type, ...given }) {
  const lines = Object.entries(given)
    .filter(([, value]) => value != null)
    .map(([name, value]) => `${fieldName(name)}: ${told(value)}`);
  return [h("h3", {}, words(type)), list(lines)];
}

/** The events are those that `path` takes, or those `named`. `start(event)` fills the form in. */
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

  function show(event) {
    const schema = kinds.get(event.type);
    control = recordControl(schema, event, true, schemas);
    menu.value = event.type;
    fill(body, h("p", { class: "muted" }, schema.description.replaceAll("`", "")), control.element);
  }
  function send() {
    const event = control.read();
    return sendAsking(path, [event], { summary: summary(event) });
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
