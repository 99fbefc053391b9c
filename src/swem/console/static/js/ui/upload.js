// A form that takes pasted text or a file.

import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { field, form } from "./form.js";
import { row } from "./parts.js";

/** `send` gets the text or the file, and the button that was pressed. */
export function uploadForm({ label, example, accept, buttons, send }) {
  const text = h("textarea", {
    rows: 8,
    spellcheck: "false",
    placeholder: example,
    oninput: () => (file.value = ""),
  });
  const file = h("input", { type: "file", accept, onchange: () => (text.value = "") });
  const element = form(
    [field(label, text), field("Or choose a file", file), row(buttons)],
    (_, button) => {
      const content = file.files[0] ?? text.value;
      if (content === "")
        throw new ApiError(422, { detail: "paste some text or choose a file first" });
      return send(content, button);
    },
  );
  element.paste = (content) => {
    [text.value, file.value] = [content, ""];
    text.focus();
  };
  return element;
}
