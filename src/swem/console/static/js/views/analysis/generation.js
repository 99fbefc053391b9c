// Shows the real-time schedules over a span of days, and storage's state of charge.

import { mw, percent, whole, words } from "../../format.js";
import { change } from "../../router.js";
import { session } from "../../session.js";
import { chartPanel } from "../../ui/chart.js";
import { select } from "../../ui/form.js";
import { panels } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";

const NONE = "Nothing was scheduled on these days.";

export function generationTab(range, { by = "technology" }) {
  const groupings = [
    "technology",
    "facility",
    ...(session.is("participant") ? [] : ["participant"]),
  ];
  const options = groupings.map((each) => [each, `By ${each}`]);
  const onchange = ({ target }) => change({ by: target.value });
  const overTime = { onZoom: change, opensPeriod: true };
  return panels(
    chartPanel({
      title: session.is("participant") ? "Your generation" : "Generation",
      note: "As scheduled in real time. Drag across the chart to zoom in.",
      size: "tall",
      controls: select(options, by, { id: "by", "aria-label": "Add up", onchange }),
      source: () => ["figures/generation", { ...range, by }],
      none: NONE,
      ...overTime,
    }),
    pagedTable({
      title: "Totals",
      width: "half",
      size: 10,
      source: () => ["generation", { ...range, by }],
      none: NONE,
      columns: [
        column(words(by), "name"),
        figure("MWh", "mwh", whole),
        figure("Share", "share", percent),
        figure("Peak, MW", "peak_mw", mw),
        figure("Charged, MWh", (row) => row.charged_mwh || null, whole),
      ],
    }),
    chartPanel({
      title: "State of charge",
      note: "Each storage facility's charge, according to its schedule.",
      width: "half",
      source: () => ["figures/state-of-charge", range],
      csv: () => ["state-of-charge", range],
      none: "No storage was scheduled on these days.",
      onZoom: change,
    }),
  );
}
