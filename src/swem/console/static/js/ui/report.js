// Draws a report: its headline figures, its findings, its charts and its tables.

import { download, get } from "../api.js";
import { fill, h } from "../dom.js";
import { decimals, fieldName, text, whole } from "../format.js";
import { chart } from "./chart.js";
import { box } from "./panel.js";
import { empty, failure, figures, list, notice, panels, stack, withCode } from "./parts.js";
import { column, figure, table } from "./table.js";

const MAX_OPEN_ROWS = 30; // A longer table is drawn only when the reader opens it.
const MAX_SMALL_HEIGHT = 450; // in pixels
const FILES = [
  ["report.html", "Report (HTML)"],
  ["tables.xlsx", "Tables (Excel)"],
  ["tables.zip", "Tables (CSV)"],
];

/** Fetches a report, laid out for this screen. */
export const getReport = (path) => get(path, { narrow: matchMedia("(max-width: 48rem)").matches });

function columnsOf({ columns, headings, rows, decimals: places }) {
  return columns.map((name, place) => {
    const label = headings?.[place] ?? fieldName(name);
    const values = rows.map((each) => each[place]).filter((value) => value != null);
    if (typeof values[0] === "boolean")
      return column(label, place, (value) => (value == null ? text(value) : value ? "Yes" : "No"));
    if (typeof values[0] !== "number") return column(label, place, (value) => String(text(value)));
    return figure(label, place, decimals(places[place]));
  });
}

export function tablePanel(each) {
  const { title, rows, total } = each;
  const note = total > rows.length && `The first ${whole(rows.length)} of ${whole(total)} rows.`;
  if (!rows.length) return box({ title }, empty("None."));
  const draw = () => table(title, columnsOf(each), rows);
  if (rows.length <= MAX_OPEN_ROWS) return box({ title, note }, draw());
  const body = h("div", { class: "long" });
  const ontoggle = () => body.hasChildNodes() || fill(body, draw());
  const summary = h("summary", {}, `Show ${whole(rows.length)} rows`);
  return box({ title, note }, h("details", { ontoggle }, summary, body));
}

export function figurePanel({ title, note, figure: spec }, width = "") {
  const element = chart(`A chart: ${title}`, { size: "tall" })(spec);
  if (spec.layout.height) element.style.minHeight = `${spec.layout.height}px`;
  // A map needs more width than a phone has, so it scrolls sideways there.
  const isLarge = spec.layout.height > MAX_SMALL_HEIGHT;
  return box(
    { title, note, width },
    isLarge
      ? [
          h("p", { class: "muted swipe" }, "Swipe sideways to see the rest."),
          h("div", { class: "scroller large" }, element),
        ]
      : element,
  );
}

/** Returns a button for each file that a report downloads as. `path` is the report's route. */
export function downloadButtons(path) {
  const trouble = h("div", { class: "stack", "aria-live": "polite" });
  async function save(name, button) {
    button.disabled = true;
    fill(trouble);
    await download(`${path}/${name}`).catch((error) => fill(trouble, failure(error)));
    button.disabled = false;
  }
  const buttons = FILES.map(([name, label]) =>
    h("button", { type: "button", onclick: ({ target }) => save(name, target) }, label),
  );
  return stack(
    h("div", { class: "row downloads" }, h("span", { class: "muted" }, "Download"), buttons),
    trouble,
  );
}

/** Charts over time and tall ones take the whole width. The others sit side by side, in pairs. */
function chartWidths(charts) {
  const isSmall = (each) => {
    const layout = each?.figure.layout;
    return layout && layout.xaxis?.type !== "date" && !(layout.height > MAX_SMALL_HEIGHT);
  };
  const widths = charts.map(() => "");
  for (let place = 1; place < charts.length; place += 1)
    if (!widths[place - 1] && isSmall(charts[place - 1]) && isSmall(charts[place]))
      widths.fill("half", place - 1, place + 1);
  return widths;
}

/** `caveat` is a notice that the page shows already. */
export function reportView(report, caveat) {
  const { headlines, alerts, findings, warnings, details, charts, tables } = report;
  const notices = report.notices.filter((each) => each !== caveat);
  function headline({ label, value: text, detail, is_alarm }) {
    const [, value = text, unit] = text.match(/^(.*\d)\s?(\/MWh|MWh|MW|hours?|t)$/) ?? [];
    return { label, value, unit, note: detail, tone: is_alarm && "bad" };
  }
  const widths = chartWidths(charts);
  return stack(
    alerts.map((each) => h("div", { class: "notice bad alarm", role: "alert" }, each)),
    headlines.length > 0 && figures(headlines.map(headline)),
    notices.length > 0 && notice("warn", notices.length > 1 ? list(notices) : notices),
    panels(
      findings.length > 0 &&
        box(
          { title: "Findings" },
          findings.map((each) => h("p", {}, withCode(each))),
        ),
      warnings.length > 0 &&
        box({ title: "Warnings" }, notice("warn", list(warnings.map(withCode)))),
      charts.map((each, place) => figurePanel(each, widths[place])),
      tables.filter((each) => each.total).map(tablePanel),
      details.length > 0 &&
        box(
          { title: "About this run" },
          details.map((each) => h("p", { class: "muted" }, withCode(each))),
        ),
    ),
  );
}
