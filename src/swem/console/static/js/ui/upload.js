// A form that takes pasted text or a file.

import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { field, fields, form, select } from "./form.js";
import { row, stack } from "./parts.js";

const choice = (name, ...options) =>
  select([["", "As the file shows"], ...options.map((each) => [each, each])], "", { name });
const typed = (name, placeholder) => h("input", { name, placeholder });

/** For what a table leaves open. A refusal names each as the command's flag. */
function spelling() {
  return h(
    "details",
    {},
    h("summary", {}, "How to read the table"),
    stack(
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

/** `send` gets the text or the file, the query that says how to read it, and the button pressed. */
export function uploadForm({ label, example, accept, buttons, send, takesTables, options }) {
  const text = h("textarea", {
    rows: 6,
    spellcheck: "false",
    placeholder: example,
    oninput: () => (file.value = ""),
  });
  const file = h("input", { type: "file", accept, onchange: () => (text.value = "") });
  const inputs = [field(label, text), field("Or choose a file", file), options];
  const element = form([inputs, takesTables && spelling(), row(buttons)], (values, button) => {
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
