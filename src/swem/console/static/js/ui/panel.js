// A titled box that loads its data, keeps it fresh and offers it as CSV.

import { download } from "../api.js";
import { fill, h } from "../dom.js";
import { keepFresh } from "../live.js";
import { empty, failure, row, sentence } from "./parts.js";

const NOT_SHOWN = [403, 404]; // withheld or absent, which is no failure

/**
 * Draws what `load` gives into `element`, and again whenever that differs.
 * Returns a function that loads it again at once, and passes on what it is given.
 */
export function bind(element, load, draw) {
  let shown;
  let latest = 0;
  async function refresh(...given) {
    const turn = ++latest;
    try {
      const data = await load(...given);
      const digest = JSON.stringify(data);
      if (turn !== latest || digest === shown) return;
      shown = digest;
      const focused =
        element.contains(document.activeElement) && document.activeElement.dataset.key;
      fill(element, draw(data));
      if (focused) element.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
    } catch (error) {
      if (turn !== latest) return;
      shown = undefined;
      fill(
        element,
        NOT_SHOWN.includes(error.status) ? empty(sentence(error.message)) : failure(error),
      );
    } finally {
      if (turn === latest) element.closest("[aria-busy]")?.removeAttribute("aria-busy");
    }
  }
  keepFresh(refresh);
  return refresh;
}

/** `width` is "half", "two-thirds" or "third". `csv` gives the [path, query] of the data. */
export function box({ title, note, width = "", controls, csv }, ...content) {
  const body = h("div", { class: "stack" }, content);
  const save = () => {
    const [path, query] = csv();
    download(path, { ...query, format: "csv" }).catch((error) => body.prepend(failure(error)));
  };
  const header = h(
    "header",
    {},
    h("div", {}, h("h2", {}, title), note && h("p", {}, note)),
    row(
      controls,
      csv && h("button", { class: "small", "aria-label": `${title} as CSV`, onclick: save }, "CSV"),
    ),
  );
  return Object.assign(
    h("section", { class: `panel ${width}`, "aria-label": title }, header, body),
    { body },
  );
}

export function panel({ load, draw, ...options }) {
  const section = box(options);
  section.setAttribute("aria-busy", "true");
  return Object.assign(section, { refresh: bind(section.body, load, draw) });
}
