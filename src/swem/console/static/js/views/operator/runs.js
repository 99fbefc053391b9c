// Lists each run, how long it took and whether it met its deadline.

import { get } from "../../api.js";
import { moment, seconds, whole, words } from "../../format.js";
import { chartPanel } from "../../ui/chart.js";
import { select } from "../../ui/form.js";
import { fresh } from "../../ui/panel.js";
import { badge, figures, panels, row } from "../../ui/parts.js";
import { column, figure, pagedTable, periodColumn } from "../../ui/table.js";
import { statusBadge } from "../common.js";

const KINDS = ["real_time", "short_term", "pre_dispatch", "outlook", "rerun"];
const firstOf = (run) => ({ trading_date: run.first_date, period: run.first_period });

const COLUMNS = [
  column("Started", "started_at", moment),
  column(
    "Kind",
    (run) => words(run.kind) + (run.scenario === "normal" ? "" : `, ${run.scenario} load`),
  ),
  periodColumn("From", firstOf),
  figure("Solving, s", "solve_seconds", seconds),
  figure("Periods", "periods", whole),
  column("Outcome", (run) =>
    row(statusBadge(run.status), run.late && badge("Late", "bad"), run.reason),
  ),
];

const tally = (kind) => ({
  label: kind.kind === "rerun" ? "Re-runs" : `${words(kind.kind)} runs`,
  value: whole(kind.runs),
  note: `${whole(kind.late)} late · ${whole(kind.failed)} failed`,
});

export function runsTab() {
  const summary = fresh(
    () => get("run-totals"),
    ({ items }) => items.length > 0 && figures(items.map(tally)),
  );
  const kind = select([["", "All kinds"], ...KINDS.map((each) => [each, words(each)])], "", {
    "aria-label": "Kind of run",
    onchange: () => runs.restart(),
  });
  const runs = pagedTable({
    title: "Runs",
    note: "The latest first. Times are the market's.",
    controls: kind,
    source: () => ["runs", { kind: kind.value }],
    columns: COLUMNS,
  });
  return [
    summary,
    panels(
      chartPanel({
        title: "Real-time solve time",
        note: "By the wall clock, for the last three days of runs.",
        source: () => ["figures/solve-times", {}],
        none: "No real-time run yet.",
        opensPeriod: true,
      }),
      runs,
    ),
  ];
}
