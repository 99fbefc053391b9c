// Shows what is failing, blocked or awaiting the operator.

import { all } from "../../api.js";
import { money, whole } from "../../format.js";
import { market } from "../../live.js";
import { chartPanel } from "../../ui/chart.js";
import { fresh } from "../../ui/panel.js";
import { figures, panels, periodAnchor } from "../../ui/parts.js";
import { latestDay } from "../common.js";
import { blockersPanel, tasksPanel } from "../tasks.js";

function headline([tasks, prices]) {
  const tally = (label, note, tone, isOne) => {
    const found = tasks.filter(isOne).length;
    return { label, value: whole(found), note, tone: found ? tone : "" };
  };
  const latest = prices.at(-1);
  const isOwn = (task) => task.owed_by === "operator";
  return figures([
    tally("Failing", "Runs, and what they need", "bad", (task) => task.state === "failing"),
    tally("Blocked", "Prices and statements", "bad", (task) => task.state === "blocked"),
    tally("Awaiting you", "Decisions", "warn", (task) => task.state === "waiting" && isOwn(task)),
    tally(
      "Awaiting others",
      "Data and offers",
      "",
      (task) => task.state === "waiting" && !isOwn(task),
    ),
    latest && {
      label: "Latest USEP",
      value: money(latest.usep),
      unit: "$/MWh",
      note: periodAnchor(latest),
    },
  ]);
}

export function attentionTab() {
  const day = () => ({ first: latestDay(), last: latestDay() });
  const summary = fresh(() => Promise.all([all("tasks"), all("prices", day())]), headline);
  return [
    summary,
    panels(
      tasksPanel({
        title: "Needs attention",
        note: "The most urgent come first.",
        none: "Nothing is failing, blocked or waiting.",
      }),
      blockersPanel(),
      market.status.latest &&
        chartPanel({
          title: "The latest day's USEP",
          source: () => ["figures/energy-price", day()],
          opensPeriod: true,
        }),
    ),
  ];
}
