// The market as the public sees it: prices, demand, forecasts, the price cap and advisories.

import { all } from "../api.js";
import { h } from "../dom.js";
import {
  addDays,
  dayRange,
  indexOf,
  moment,
  money,
  mw,
  periodName,
  span,
  whole,
  words,
} from "../format.js";
import { keepFresh, market } from "../live.js";
import { change } from "../router.js";
import { chartPanel } from "../ui/chart.js";
import { field, select } from "../ui/form.js";
import { fresh, panel } from "../ui/panel.js";
import { badge, empty, figures, heading, panels, periodAnchor, row } from "../ui/parts.js";
import { column, figure, pagedTable, periodColumn } from "../ui/table.js";
import { dayPicker, latestDay, statusBadge } from "./common.js";
import { publicationsPanel } from "./publications.js";

const SPANS = [
  [1, "1 day"],
  [2, "2 days"],
  [3, "3 days"],
  [7, "7 days"],
  [31, "31 days"],
];
const SERIOUS_ADVISORIES = ["energy_shortfall", "market_suspended", "price_cap_starts"];

/** Returns the days to show: today and tomorrow while trading, or else the last three traded. */
function daysShown(query) {
  const { phase, first_day, last_day } = market.status;
  const chosen = SPANS.find(([length]) => length === Number(query.days))?.[0];
  const length = chosen ?? (phase === "closed" ? 3 : 2);
  const recent = phase === "closed" ? addDays(latestDay(), 1 - length) : latestDay();
  const first = query.date ?? (first_day > recent ? first_day : recent);
  const last = addDays(first, length - 1);
  return {
    first,
    last: last_day && last > last_day && first <= last_day ? last_day : last,
    length,
  };
}

function headline(prices) {
  const latest = prices.at(-1);
  if (!latest) return null;
  const peak = prices.reduce((a, b) => (b.usep > a.usep ? b : a));
  const capped = prices.filter((each) => each.tpc_active).length;
  return figures([
    { label: "Latest USEP", value: money(latest.usep), unit: "$/MWh", note: periodAnchor(latest) },
    { label: "Highest USEP", value: money(peak.usep), unit: "$/MWh", note: periodAnchor(peak) },
    {
      label: "Demand",
      value: whole(latest.demand_mw),
      unit: "MW",
      note: `Forecast for ${span(latest.period)}`,
    },
    {
      label: "Regulation",
      value: money(latest.regulation),
      unit: "$/MWh",
      note: `For ${span(latest.period)}`,
    },
    {
      label: "Moving average price",
      value: money(latest.map),
      unit: "$/MWh",
      note: `Threshold ${money(latest.mapt)}`,
    },
    {
      label: "Temporary price cap",
      value: latest.tpc_active ? "In effect" : "Off",
      note: `${whole(capped)} of ${whole(prices.length)} periods capped`,
    },
  ]);
}

function advisory(each) {
  const { latest } = market.status;
  const lapsed =
    each.last_date &&
    latest &&
    indexOf({ trading_date: each.last_date, period: each.last_period }) < indexOf(latest);
  const tone =
    each.withdrawn_at || lapsed ? "" : SERIOUS_ADVISORIES.includes(each.kind) ? "bad" : "warn";
  const first = periodName({ trading_date: each.first_date, period: each.first_period });
  const single = each.last_date === each.first_date && each.last_period === each.first_period;
  const history = `issued ${moment(each.issued_at)}${each.withdrawn_at ? `, withdrawn ${moment(each.withdrawn_at)}` : ""}`;
  return h(
    "li",
    {},
    row(badge(words(each.kind), tone), `${single ? "" : "From "}${first}`),
    h("p", {}, each.text),
    h("small", { class: "muted" }, words(history)),
  );
}

const PRICE_COLUMNS = [
  periodColumn(),
  column("Time", "period", span),
  figure("USEP", "usep", money),
  figure("RUSEP", "rusep", money),
  figure("Demand, MW", "demand_mw", mw),
  figure("Regulation", "regulation", money),
  figure("MAP", "map", money),
  column("Status", (each) =>
    row(
      statusBadge(each.status),
      each.version > 1 && badge("Revised", "warn"),
      each.tpc_active && badge("Capped", "warn"),
    ),
  ),
];

export function marketView(query) {
  if (!latestDay()) return [heading("Market"), empty("The market has not opened yet.")];
  const range = () => {
    const { first, last } = daysShown(query);
    return { first, last };
  };
  const prices = () => all("prices", range());
  const summary = fresh(prices, headline);
  const dates = h("span");
  keepFresh(() => (dates.textContent = dayRange(range())));
  const drawing = (name, rows, options) =>
    chartPanel({
      source: () => [`figures/${name}`, range()],
      csv: () => [rows, range()],
      none: "There are no prices or forecasts for these days.",
      width: "third",
      opensPeriod: true,
      ...options,
    });
  const { first, length } = daysShown(query);
  return [
    heading(
      "Market",
      dates,
      dayPicker("From", first),
      field(
        "Span",
        select(SPANS, length, {
          id: "span",
          onchange: (event) => change({ days: event.target.value }),
        }),
      ),
    ),
    summary,
    panels(
      drawing("energy-price", "prices", {
        title: "Energy price",
        note: "The dotted line is the forecast. Periods under the price cap, which the RUSEP ignores, are shaded. Click to open a period, or drag to zoom.",
        width: "",
        size: "tall",
      }),
      drawing("demand", "prices", { title: "Demand" }),
      drawing("service-prices", "ancillary-prices", { title: "Reserve and regulation prices" }),
      drawing("price-cap", "prices", { title: "MAP against its threshold" }),
      pagedTable({
        title: "Prices by period",
        note: "In $/MWh, as now in force.",
        source: () => ["prices", range()],
        columns: PRICE_COLUMNS,
        size: 12,
      }),
      panel({
        title: "Advisories",
        width: "half",
        csv: () => ["advisories", range()],
        load: () => all("advisories", range()),
        draw: (rows) =>
          rows.length
            ? h("ul", { class: "feed", tabindex: 0 }, rows.map(advisory))
            : empty("No advisories for these days."),
      }),
      publicationsPanel(first),
    ),
  ];
}
