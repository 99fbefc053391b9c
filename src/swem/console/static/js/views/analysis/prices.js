// Shows prices and demand over a span. Dragging across a chart of days zooms in to their periods.

import { get } from "../../api.js";
import { day, daysBetween, money, month, percent, whole } from "../../format.js";
import { change } from "../../router.js";
import { chartPanel } from "../../ui/chart.js";
import { select } from "../../ui/form.js";
import { fresh } from "../../ui/panel.js";
import { figures, panels } from "../../ui/parts.js";
import { column, figure, opener, pagedTable, datedPeriodColumns } from "../../ui/table.js";

const NONE = "There are no prices for these days.";
const LABELS = { day, month, year: (date) => date.slice(0, 4) };

function headline({ items: [all] }) {
  const price = (label, value, note) => ({ label, value: money(value), unit: "$/MWh", note });
  return (
    all &&
    figures([
      price("Mean USEP", all.usep, `Of ${whole(all.periods)} periods`),
      price("Weighted by demand", all.load_weighted_usep),
      price("Highest", all.highest_usep, `Lowest ${money(all.lowest_usep)}`),
      {
        label: "Peak demand",
        value: whole(all.highest_demand_mw),
        unit: "MW",
        note: `Mean ${whole(all.demand_mw)} MW`,
      },
      {
        label: "Under the price cap",
        value: whole(all.capped_periods),
        unit: "periods",
        note: percent(all.capped_periods / all.periods),
      },
    ])
  );
}

function spansTable(asked) {
  const options = Object.keys(LABELS).map((each) => [each, `By ${each}`]);
  const every = select(options, daysBetween(asked.first, asked.last) > 62 ? "month" : "day", {
    "aria-label": "What each row covers",
    onchange: () => section.restart(),
  });
  const open = (row) =>
    opener(LABELS[every.value](row.first_day), row.start, () =>
      change({ first: row.first_day, last: row.last_day }),
    );
  const section = pagedTable({
    title: "Averages",
    width: "two-thirds",
    size: 12,
    controls: every,
    source: () => ["price-history", { ...asked, every: every.value }],
    none: NONE,
    columns: [
      column("Span", open).by("start"),
      figure("Mean USEP", "usep", money),
      figure("By demand", "load_weighted_usep", money),
      figure("Lowest", "lowest_usep", money),
      figure("Highest", "highest_usep", money),
      figure("Peak, MW", "highest_demand_mw", whole),
      figure("Capped", "capped_periods", whole),
    ],
  });
  return section;
}

export function pricesTab(range, _, source) {
  const asked = { ...range, source };
  const isMarket = source === "market";
  const summary = fresh(() => get("price-history", { ...asked, every: "all" }), headline);
  const drawing = (name, options) =>
    chartPanel({ source: () => [`figures/${name}`, asked], none: NONE, width: "half", ...options });
  const overTime = { onZoom: change, opensPeriod: isMarket };
  return [
    summary,
    panels(
      drawing("price-history", {
        title: "USEP",
        note: "Drag across the chart to zoom in. Periods under the temporary price cap are shaded.",
        width: "",
        size: "tall",
        csv: () => ["price-history", { ...asked, every: "period" }],
        ...overTime,
      }),
      drawing("demand-history", { title: "Demand", ...overTime }),
      drawing("service-history", { title: "Reserve and regulation prices", ...overTime }),
      drawing("price-duration", {
        title: "Price duration",
        note: "The USEP, from its highest to its lowest.",
        csv: () => ["price-peaks", asked],
      }),
      drawing("price-shape", {
        title: "USEP by time of day",
        note: "Period 1 begins at midnight.",
      }),
      spansTable(asked),
      pagedTable({
        title: "Dearest periods",
        width: "third",
        size: 12,
        source: () => ["price-peaks", asked],
        none: NONE,
        columns: [
          ...datedPeriodColumns(isMarket),
          figure("USEP", "usep", money),
          figure("MW", "demand_mw", whole),
        ],
      }),
    ),
  ];
}
