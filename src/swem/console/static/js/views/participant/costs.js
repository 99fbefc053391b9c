// A retailer's first page, which shows what its load cost and the parts of that cost.

import { get } from "../../api.js";
import { count, money, mw, words } from "../../format.js";
import { change } from "../../router.js";
import { chartPanel } from "../../ui/chart.js";
import { fresh, panel } from "../../ui/panel.js";
import { empty, figures, panels } from "../../ui/parts.js";
import { column, figure, pagedTable, datedPeriodColumns, prose, table } from "../../ui/table.js";
import { coverage, statedDays } from "./stated.js";

const NONE = "No statement of these days charges for load.";

function headline(summary) {
  return figures([
    { label: "Your load cost", value: money(summary.cost), unit: "$", note: coverage(summary) },
    {
      label: "Load",
      value: mw(summary.mwh),
      unit: "MWh",
      note: summary.days_metered_as_scheduled
        ? `Taken as scheduled on ${count(summary.days_metered_as_scheduled, "day")}`
        : "As metered",
    },
    {
      label: "For each MWh",
      value: money(summary.per_mwh),
      unit: "$",
      note: "With uplifts and fees",
    },
    {
      label: summary.amount > 0 ? "Net, paid to you" : "Net, paid by you",
      value: money(Math.abs(summary.amount)),
      unit: "$",
      note: "With contracts and every other charge",
    },
  ]);
}

const PARTS = [
  column("Part", "part", words),
  figure("Cost, $", "cost", money),
  figure("$/MWh", "per_mwh", money),
  prose("What it is", "meaning"),
];

export async function costsTab(participant, query) {
  const { range, bar } = await statedDays(participant, query);
  const asked = { participant, ...range };
  const load = () => get("statement-summary", asked);
  const summary = fresh(load, headline);
  return [
    bar,
    summary,
    panels(
      panel({
        title: "Why it cost that",
        note: "The parts add up to the cost.",
        csv: () => ["statement-summary", asked],
        load,
        draw: ({ parts }) =>
          parts.length ? table("Parts of the cost", PARTS, parts) : empty(NONE),
      }),
      chartPanel({
        title: "Your load",
        width: "half",
        source: () => ["figures/load", asked],
        none: NONE,
        opensPeriod: true,
        onZoom: change,
      }),
      chartPanel({
        title: "USEP",
        width: "half",
        source: () => ["figures/price-history", range],
        opensPeriod: true,
        onZoom: change,
      }),
      pagedTable({
        title: "Your costliest periods",
        note: "Energy at the Uniform Singapore Energy Price (USEP). Open a period to see why its price was high.",
        size: 8,
        source: () => ["load-costs", asked],
        none: NONE,
        columns: [
          ...datedPeriodColumns(),
          figure("Cost, $", "cost", money),
          figure("MWh", "mwh", mw),
          figure("USEP", "usep", money),
          column("Account", "account"),
        ],
      }),
    ),
  ];
}
