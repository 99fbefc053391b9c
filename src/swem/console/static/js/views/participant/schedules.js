// The Schedules tab: a participant's real-time and forecast schedules for one trading day.

import { money, mw, serviceName, span, words } from "../../format.js";
import { change } from "../../router.js";
import { chartPanel } from "../../ui/chart.js";
import { field, select } from "../../ui/form.js";
import { panels } from "../../ui/parts.js";
import { column, figure, pagedTable, periodColumn } from "../../ui/table.js";
import { dayPicker, latestDay } from "../common.js";

const KINDS = [
  ["", "The latest"],
  ...["real_time", "short_term", "pre_dispatch", "outlook"].map((kind) => [kind, words(kind)]),
];

export function schedulesTab(participant, query) {
  const day = query.date ?? latestDay() ?? "2000-01-01";
  const asked = { participant, first: day, last: day, kind: query.kind };
  const kind = select(KINDS, query.kind, {
    id: "kind",
    onchange: ({ target }) => change({ kind: target.value }),
  });
  return panels(
    chartPanel({
      title: "Scheduled energy",
      note: "By facility. Pale bars are forecasts, which are not binding (7.7.4).",
      size: "tall",
      controls: [dayPicker("Trading date", day), field("Schedule", kind)],
      source: () => ["figures/schedules", asked],
      none: "No energy is scheduled on this day.",
      opensPeriod: true,
    }),
    pagedTable({
      title: "Schedules",
      source: () => ["schedules", asked],
      none: "There is no schedule for this day.",
      columns: [
        periodColumn(),
        column("Time", "period", span),
        column("Facility", "facility"),
        column("Service", "service", serviceName),
        figure("MW", "mw", mw),
        figure("$/MWh", "price", money),
        column("Run", "kind", words),
      ],
    }),
  );
}
