// Tables. A column is made by `column` or `figure`, from a row's key or a function of the row.

import { get } from "../api.js";
import { h } from "../dom.js";
import { text, whole } from "../format.js";
import { panel } from "./panel.js";
import { empty } from "./parts.js";

const valueOf = (source) => (typeof source === "function" ? source : (row) => row[source]);

export function column(label, source, format = text, kind = "") {
  return { label, kind, cell: (row) => format(valueOf(source)(row)) };
}
export const figure = (label, source, format) => column(label, source, format, "number");
export const prose = (label, source, format) => column(label, source, format, "wrap");

/** A cell that opens its row's detail. */
export function opener(label, key, open) {
  function onclick({ target }) {
    const chosen = target.closest("tr");
    for (const row of chosen.parentElement.children)
      row.ariaCurrent = row === chosen ? "true" : null;
    open();
  }
  return h("button", { class: "link", "data-key": key, onclick }, label);
}

/** `mark` gives the attributes of a row. */
export function table(label, columns, rows, mark = () => ({})) {
  const shown = columns.filter(Boolean);
  const head = h(
    "tr",
    {},
    shown.map((each) => h("th", { scope: "col", class: each.kind }, each.label)),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      mark(row),
      shown.map((each) => h("td", { class: each.kind, "data-label": each.label }, each.cell(row))),
    ),
  );
  const grid = h("table", { "aria-label": label }, h("thead", {}, head), h("tbody", {}, body));
  return h(
    "div",
    { class: "scroller", tabindex: 0, role: "group", "aria-label": `${label}, scrollable` },
    grid,
  );
}

/** A panel that pages through a route. `source` gives its [path, query], or nothing for now. */
export function pagedTable({
  source,
  columns,
  mark,
  none = "Nothing to show.",
  size = 15,
  ...options
}) {
  let offset = 0;
  const turn = (label, to, possible) => {
    const onclick = () => {
      offset = to;
      section.refresh();
    };
    return h("button", { class: "small", "data-key": label, disabled: !possible, onclick }, label);
  };
  const pager = ({ items, total, next_offset }) =>
    h(
      "div",
      { class: "row pager" },
      `${whole(offset + 1)}–${whole(offset + items.length)} of ${whole(total)}`,
      turn("Previous", Math.max(0, offset - size), offset > 0),
      turn("Next", next_offset, next_offset != null),
    );
  const section = panel({
    ...options,
    csv: source,
    load() {
      const [path, query] = source() || [];
      return path ? get(path, { ...query, offset, limit: size }) : { total: 0 };
    },
    draw(page) {
      if (!page.total) return empty(none);
      return [
        table(options.title, columns, page.items, mark),
        (page.total > size || offset > 0) && pager(page),
      ];
    },
  });
  section.restart = () => {
    offset = 0;
    return section.refresh();
  };
  return section;
}
