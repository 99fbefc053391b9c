// Tables that sort and filter. A column is made from a row's key, or a function of the row.

import { all, get } from "../api.js";
import { h, refill } from "../dom.js";
import { day, indexOf, span, text, whole } from "../format.js";
import { periodLink } from "../router.js";
import { panel } from "./panel.js";
import { empty, periodAnchor } from "./parts.js";

const MAX_SORTED_ROWS = 20_000;
const MIN_ROWS_TO_FILTER = 6;
const { compare } = new Intl.Collator("en", { numeric: true });
const valueOf = (source) => (typeof source === "function" ? source : (row) => row[source]);

function wordsOf(cell) {
  if (Array.isArray(cell)) return cell.map(wordsOf).join(" ");
  return cell instanceof Node ? cell.textContent : String(cell || (cell === 0 ? 0 : ""));
}

/** Returns a column. It sorts by its value if that is plain, or else by its text, or as `by` says. */
export function column(label, source, format = text, kind = "") {
  const cell = (row) => format(valueOf(source)(row));
  function key(row) {
    const value = valueOf(source)(row);
    return value && typeof value === "object" ? wordsOf(cell(row)) : value;
  }
  return { label, kind, cell, key, by: (other) => ({ label, kind, cell, key: valueOf(other) }) };
}
export const figure = (label, source, format) => column(label, source, format, "number");
export const prose = (label, source, format) => column(label, source, format, "wrap");
export const periodColumn = (label = "Period", at = (row) => row) =>
  column(label, at, periodAnchor).by((row) => indexOf(at(row)));

/** Returns columns for the day and the time of periods that may be years apart. */
export const datedPeriodColumns = (isLinked = true) => [
  column("Day", (row) =>
    isLinked ? h("a", { href: periodLink(row) }, day(row.trading_date)) : day(row.trading_date),
  ).by(indexOf),
  column("Time", "period", span),
];

/** Returns a cell that opens its row's detail. */
export function opener(label, key, open) {
  function onclick({ target }) {
    const chosen = target.closest("tr");
    for (const row of chosen.parentElement.children)
      row.ariaCurrent = row === chosen ? "true" : null;
    open();
  }
  return h("button", { class: "link", "data-key": key, onclick }, label);
}

/** Sorts rows. Blanks come last in either direction. */
function sorted(rows, { by, sign }) {
  if (!by) return rows;
  const order = ([a], [b]) =>
    a == null || b == null
      ? (a == null) - (b == null)
      : sign * (typeof a === "string" ? compare(a, b) : a - b);
  return rows
    .map((row) => [by.key(row), row])
    .sort(order)
    .map(([, row]) => row);
}

/** Draws a table. Pressing a heading sorts up, then down, and then restores the first order. */
function grid(label, columns, rows, mark = () => ({}), order, onSort) {
  function heading(each) {
    const sign = order.by === each ? order.sign : 0;
    const onclick = () => onSort(sign < 0 ? {} : { by: each, sign: sign ? -1 : 1 });
    return h(
      "th",
      { scope: "col", class: each.kind, "aria-sort": ["descending", null, "ascending"][sign + 1] },
      h("button", { type: "button", "data-key": `sort ${each.label}`, onclick }, each.label),
    );
  }
  const cell = (row) => (each) =>
    h("td", { class: each.kind, "data-label": each.label }, each.cell(row));
  const body = rows.map((row) => h("tr", mark(row), columns.map(cell(row))));
  return h(
    "div",
    { class: "scroller", tabindex: 0, role: "group", "aria-label": `${label}, scrollable` },
    h(
      "table",
      { "aria-label": label },
      h("thead", {}, h("tr", {}, columns.map(heading))),
      h("tbody", {}, body),
    ),
  );
}

/** Returns a sortable table of rows that are already loaded. `mark` gives the attributes of a row. */
export function table(label, columns, rows, mark) {
  const [element, shown] = [h("div"), columns.filter(Boolean)];
  const draw = (order) =>
    refill(element, grid(label, shown, sorted(rows, order), mark, order, draw));
  return draw({});
}

/** Returns a panel that pages through a route. `source` gives its [path, query], if it has one. */
export function pagedTable({ source, mark, none = "Nothing to show.", size = 15, ...options }) {
  const columns = options.columns.filter(Boolean);
  let [offset, order, held] = [0, {}, null];
  const words = new WeakMap();
  const filter = h("input", {
    type: "search",
    class: "filter",
    hidden: true,
    placeholder: "Filter",
    "aria-label": `Filter ${options.title}`,
    oninput: () => show(0),
  });

  /** Returns the rows with the phrase, such as "5 Jan", or else those with all of its words. */
  function filtered(rows) {
    const typed = filter.value.toLowerCase().trim().split(/\s+/);
    for (const row of rows.filter((each) => !words.has(each)))
      words.set(row, ` ${wordsOf(columns.map((each) => each.cell(row))).toLowerCase()}`);
    const exact = rows.filter((row) => words.get(row).includes(` ${typed.join(" ")}`));
    return exact.length
      ? exact
      : rows.filter((row) => typed.every((word) => words.get(row).includes(word)));
  }

  /** Loads a page. Sorting and filtering need every row, which are kept until they may change. */
  async function load(isOnlyTurned) {
    const [path, query] = source() || [];
    if (!path) return { total: 0 };
    if (!isOnlyTurned) held = null;
    if (!order.by && !filter.value) return get(path, { ...query, offset, limit: size });
    const rows = await (held ??= all(path, query, MAX_SORTED_ROWS));
    const kept = sorted(filter.value ? filtered(rows) : rows, order);
    const arranged = [filter.value, order.by?.label, order.sign];
    const items = kept.slice(offset, offset + size);
    return { items, total: kept.length, arranged, among: rows.length === MAX_SORTED_ROWS };
  }

  function show(from, newOrder = order) {
    [offset, order] = [from, newOrder];
    return section.refresh(true);
  }

  function pager({ items, total, among }) {
    const turn = (label, to, possible) =>
      h(
        "button",
        { class: "small", "data-key": label, disabled: !possible, onclick: () => show(to) },
        label,
      );
    return h(
      "div",
      { class: "row pager" },
      among && `Among the first ${whole(MAX_SORTED_ROWS)} rows only:`,
      h("span", {}, `${whole(offset + 1)}–${whole(offset + items.length)} of ${whole(total)}`),
      turn("Previous", Math.max(0, offset - size), offset > 0),
      turn("Next", offset + size, offset + size < total),
    );
  }

  function draw(page) {
    filter.hidden = page.total < MIN_ROWS_TO_FILTER && !filter.value;
    const limit = page.among ? ` among the first ${whole(MAX_SORTED_ROWS)}` : "";
    if (!page.total) return empty(filter.value ? `No row${limit} has those words.` : none);
    return [
      grid(options.title, columns, page.items, mark, order, (chosen) => show(0, chosen)),
      (page.total > size || offset > 0 || page.among) && pager(page),
    ];
  }

  const controls = [options.controls, filter];
  const section = panel({ csv: source, ...options, controls, load, draw });
  section.restart = () => {
    offset = 0;
    return section.refresh();
  };
  return section;
}
