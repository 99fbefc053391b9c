// A trader's first page: its facilities' schedules and prices, and whether its offers are valid.

import { all } from "../../api.js";
import { h } from "../../dom.js";
import {
  addDays,
  count,
  indexOf,
  money,
  mw,
  percent,
  periodAt,
  periodName,
  serviceName,
  span,
} from "../../format.js";
import { market } from "../../live.js";
import { chartPanel } from "../../ui/chart.js";
import { fresh, panel } from "../../ui/panel.js";
import { empty, figures, panels } from "../../ui/parts.js";
import { column, figure, table } from "../../ui/table.js";
import { latestDay } from "../common.js";
import { tasksPanel } from "../tasks.js";

/** Returns the latest real-time period and the next period, each with its schedule rows. */
function nowAndNext(rows) {
  const { latest } = market.status;
  const index = indexOf(
    latest ?? rows[0] ?? { trading_date: latestDay() ?? "2000-01-01", period: 1 },
  );
  return [index, index + 1].map((each) => ({
    ...periodAt(each),
    rows: rows.filter((row) => indexOf(row) === each),
  }));
}

function energy(label, { rows, ...at }) {
  const sold = rows.filter((row) => row.service === "energy");
  if (!sold.length) return null;
  const sum = (amount) => sold.reduce((total, row) => total + amount(row), 0);
  const weight = sum((row) => Math.abs(row.mw));
  const price = weight && `At ${money(sum((row) => Math.abs(row.mw) * row.price) / weight)} $/MWh`;
  return {
    label: `${sold[0].kind === "real_time" ? label : "Forecast"}, ${span(at.period)}`,
    value: mw(sum((row) => row.mw)),
    unit: "MW",
    note: price || "Not running",
  };
}

function headline([rows, tasks]) {
  const [now, next] = nowAndNext(rows);
  const { gate_open_from, phase } = market.status;
  const services = Map.groupBy(
    now.rows.filter((row) => row.service !== "energy" && row.mw),
    (row) => row.service.split(":")[0],
  );
  const problems = tasks.filter((task) => !["ahead", "note"].includes(task.state)).length;
  return figures([
    energy("Energy", now),
    energy("Energy", next),
    ...[...services].map(([service, each]) => ({
      label: serviceName(service),
      value: mw(each.reduce((total, row) => total + row.mw, 0)),
      unit: "MW",
      note: `For ${span(now.period)}`,
    })),
    {
      label: "Next offers",
      value: problems ? count(problems, "problem") : phase === "closed" ? "None due" : "Valid",
      tone: problems ? "bad" : phase !== "closed" && "good",
      note:
        phase === "closed"
          ? "Trading has ended"
          : gate_open_from && `The gate is open from ${periodName(gate_open_from)}`,
    },
  ]);
}

/** Returns a table with a row for each facility, and a column for each scheduled service. */
function positions(rows) {
  const [now, next] = nowAndNext(rows);
  const find =
    ({ rows: among }, service) =>
    (facility) =>
      among.find((row) => row.facility === facility && row.service === service) ?? {};
  const [sold, ahead] = [find(now, "energy"), find(next, "energy")];
  const facilities = [...new Set(now.rows.map((row) => row.facility))];
  if (!facilities.length) return empty("Nothing is scheduled.");
  const services = new Set(now.rows.filter((row) => row.mw).map((row) => row.service));
  services.delete("energy");
  const atItsPrice = (row) => (row.mw ? `${mw(row.mw)} at ${money(row.price)}` : "–");
  const columns = [
    column("Facility", (name) => name),
    figure("Energy, MW", (name) => sold(name).mw, mw),
    figure("$/MWh", (name) => sold(name).price, money),
    now.rows.some((row) => row.state_of_charge != null) &&
      figure("Charge at end", (name) => sold(name).state_of_charge, percent),
    ...[...services].map((each) => figure(serviceName(each), find(now, each), atItsPrice)),
    next.rows.length > 0 && figure("Energy next", ahead, atItsPrice),
  ];
  return [
    h("p", { class: "muted" }, `${periodName(now)}, ${span(now.period)}`),
    table("Your schedule", columns, facilities),
  ];
}

export function todayTab(participant) {
  const days = () => {
    const first = latestDay();
    return { participant, first, last: first && addDays(first, 1) };
  };
  let asked;
  // The headline and the table share one request.
  const schedules = () => (asked ??= all("schedules", days()).finally(() => (asked = null)));
  const summary = fresh(
    () => Promise.all([schedules(), all("tasks", { participant }), market.status.latest]),
    headline,
  );
  return [
    summary,
    panels(
      tasksPanel({
        participant,
        title: "Your next offers",
        note: "Offers that are missing for the next 24 hours, and any that were rejected or invalidated.",
        none: "No coming run lacks a valid offer from you.",
      }),
      chartPanel({
        title: "Scheduled energy",
        note: "Pale bars are forecasts, which are not binding (7.7.4).",
        width: "half",
        source: () => ["figures/schedules", days()],
        csv: () => ["schedules", days()],
        none: "No energy is scheduled.",
        opensPeriod: true,
      }),
      chartPanel({
        title: "Your energy prices",
        note: "At each facility's node.",
        width: "half",
        source: () => ["figures/schedule-prices", days()],
        none: "No facility has a price.",
        opensPeriod: true,
      }),
      panel({
        title: "Your schedule",
        csv: () => ["schedules", days()],
        load: schedules,
        draw: positions,
      }),
    ),
  ];
}
