// The parts of a form that uploads tables: pasted text or a file, and how to read it.

import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { field, fields, form, select } from "./form.js";
import { row, stack } from "./parts.js";

const MAX_UPLOAD_BYTES = 30_000_000; // The server has the same limit.

const choice = (name, ...options) =>
  select([["", "As the file shows"], ...options.map((each) => [each, each])], "", { name });
const typed = (name, placeholder) => h("input", { name, placeholder });

const OPTION_NAMES = [
  ...["date_order", "decimal_mark", "encoding", "unit", "interval"],
  ...["timestamps", "time_zone", "first_period", "ignore_column"],
];

/** Picks the values of `readOptions()` out of a form's values, as a query. */
export const readOptionValues = (values) =>
  Object.fromEntries(OPTION_NAMES.map((name) => [name, values[name]]));

/** Refuses files that the server would refuse, before they are sent. */
export function requireWithinLimit(files) {
  if (files.reduce((sum, file) => sum + file.size, 0) > MAX_UPLOAD_BYTES)
    throw new ApiError(413, { detail: `an upload may be at most ${MAX_UPLOAD_BYTES / 1e6} MB` });
}

/** Returns the fields that settle what a table leaves open. An error names each as a flag. */
export function readOptions() {
  return h(
    "details",
    {},
    h("summary", {}, "How to read the table"),
    stack(
      h(
        "p",
        { class: "muted" },
        "Leave these blank unless an error asks for one. “Give --date-order dmy” means Date order here.",
      ),
      fields(
        field("Date order", choice("date_order", "dmy", "mdy", "ymd")),
        field("Decimal mark", choice("decimal_mark", "point", "comma")),
        field("Encoding", typed("encoding", "cp1252")),
        field("Unit", typed("unit", "kWh")),
        field("Interval, minutes", typed("interval", "30")),
        field("Timestamps mark the", choice("timestamps", "start", "end")),
        field("Time zone", typed("time_zone", "UTC")),
        field("First period", choice("first_period", 0, 1)),
        field("Ignore column", typed("ignore_column", "remarks; author")),
      ),
    ),
  );
}

/** Returns the form. `send` gets the text or file, the options for reading it, and the button. */
export function uploadForm({ label, example, accept, buttons, send, takesTables, options }) {
  const text = h("textarea", {
    rows: 6,
    spellcheck: "false",
    placeholder: example,
    oninput: () => (file.value = ""),
  });
  const file = h("input", { type: "file", accept, onchange: () => (text.value = "") });
  const inputs = [field(label, text), field("Or choose a file", file), options];
  const element = form([inputs, takesTables && readOptions(), row(buttons)], (values, button) => {
    const content = file.files[0] ?? text.value;
    if (content === "")
      throw new ApiError(422, { detail: "paste some text or choose a file first" });
    return send(content, values, button);
  });
  element.paste = (content) => {
    [text.value, file.value] = [content, ""];
    text.focus();
  };
  return element;
}
