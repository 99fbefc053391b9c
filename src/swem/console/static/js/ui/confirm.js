// Asks the reader to confirm something that cannot be undone.

import { h } from "../dom.js";
import { row } from "./parts.js";

/** Resolves to whether the reader agreed. Cancel has the focus, so a stray Enter sends nothing. */
export function confirmed(title, content, action) {
  const button = (label, properties) =>
    h("button", { ...properties, onclick: () => dialog.close(label) }, label);
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h(
      "div",
      { class: "stack" },
      h("h2", {}, title),
      content,
      row(button("Cancel", { autofocus: true }), button(action, { class: "primary" })),
    ),
  );
  const leave = () => dialog.close();
  addEventListener("hashchange", leave);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      removeEventListener("hashchange", leave);
      dialog.remove();
      resolve(dialog.returnValue === action);
    }),
  );
}
