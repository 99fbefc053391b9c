// A panel is a titled box that loads its data, keeps it current and offers it as CSV.

import { download } from "../api.js";
import { fill, h, refill } from "../dom.js";
import { keepFresh } from "../live.js";
import { empty, failure, row, sentence } from "./parts.js";

const NOT_SHOWN = [403, 404]; // Data that is withheld or absent is not a failure.

/**
 * Draws what `load` gives into `element`, and again whenever that differs.
 * Returns a function that loads it again at once, and passes its arguments to `load`.
 */
function bind(element, load, draw) {
  let shown;
  let latest = 0;
  async function refresh(...given) {
    const turn = ++latest;
    try {
      const data = await load(...given);
      const digest = JSON.stringify(data);
      if (turn !== latest || digest === shown) return;
      shown = digest;
      refill(element, draw(data));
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

/** Returns an element that is kept current but has no box, as for a view's headline numbers. */
export function fresh(load, draw, element = h("div")) {
  bind(element, load, draw);
  return element;
}

/**
 * Returns a titled box. `width` is "half", "two-thirds" or "third". `csv` gives the [path, query]
 * of its data. The box's `download` method saves a file, and shows any failure in the box.
 */
export function box({ title, note, width = "", controls, csv }, ...content) {
  const body = h("div", { class: "stack" }, content);
  const fetchFile = (...asked) => download(...asked).catch((error) => body.prepend(failure(error)));
  const save = () => {
    const [path, query] = csv();
    fetchFile(path, { ...query, format: "csv" });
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
    { body, download: fetchFile },
  );
}

export function panel({ load, draw, ...options }) {
  const section = box(options);
  section.setAttribute("aria-busy", "true");
  return Object.assign(section, { refresh: bind(section.body, load, draw) });
}
