import { all } from "../../api.js";
import { scheduleChart } from "../../charts/schedule.js";
import { mw, serviceName, span, words } from "../../format.js";
import { change } from "../../router.js";
import { field, select } from "../../ui/form.js";
import { panel } from "../../ui/panel.js";
import { empty, panels, periodAnchor } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";
import { dayPicker, latestDay } from "../common.js";

const KINDS = [
  ["", "The latest"],
  ...["real_time", "short_term", "pre_dispatch", "outlook"].map((kind) => [kind, words(kind)]),
];

export function schedulesTab(participant, query) {
  const day = query.date ?? latestDay();
  const source = () => ["schedules", { participant, first: day, last: day, kind: query.kind }];
  const draw = scheduleChart();
  const none = "There is no schedule for this day.";
  const kind = select(KINDS, query.kind, {
    id: "kind",
    onchange: ({ target }) => change({ kind: target.value }),
  });
  return panels(
    panel({
      title: "Scheduled energy",
      note: "By facility. Pale bars are forecasts, which bind nobody (7.7.4).",
      controls: [dayPicker("Trading date", day), field("Schedule", kind)],
      load: () => all(...source()),
      draw(rows) {
        const energy = rows.filter((each) => each.service === "energy" && each.mw);
        return energy.length
          ? draw(day, energy)
          : empty(rows.length ? "No energy is scheduled." : none);
      },
    }),
    pagedTable({
      title: "Schedules",
      source,
      none,
      columns: [
        column("Period", periodAnchor),
        column("Time", "period", span),
        column("Facility", "facility"),
        column("Service", "service", serviceName),
        figure("MW", "mw", mw),
        column("Run", "kind", words),
      ],
    }),
  );
}
