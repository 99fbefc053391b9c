// The Runway tab, which shows how a period's reserve cost is shared among the risks that cause it.

import { all, get } from "../../api.js";
import { day, exact, money, percent, span } from "../../format.js";
import { session } from "../../session.js";
import { chartPanel } from "../../ui/chart.js";
import { fresh } from "../../ui/panel.js";
import { figures, heading, panels } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";
import { latestDay, periodPicker } from "../common.js";
import { rebuildOnChange } from "../rebuild.js";

const NONE = "No share of this period's reserve cost has been charged to this participant.";

export async function runwayTab(participant, query) {
  const settled = async () =>
    (await get("statements", { participant, limit: 1 })).items[0]?.trading_date;
  const at = {
    trading_date: query.date ?? (await rebuildOnChange(settled)) ?? latestDay() ?? "2000-01-01",
    period: Number(query.period ?? 1),
  };
  const asked = { ...at, version: query.version };
  const load = () =>
    Promise.all([
      all("runway", { ...asked, participant }),
      all("statement-lines", { ...asked, participant, charge: "reserve_debit" }),
    ]);
  const sum = (rows, key) => rows.reduce((total, each) => total + each[key], 0);
  const summary = fresh(
    load,
    ([shares, lines]) =>
      shares.length > 0 &&
      figures([
        { label: "The market's reserve cost", value: money(shares[0].reserve_cost), unit: "$" },
        { label: "This participant's share", value: percent(sum(shares, "share")) },
        { label: "Its reserve charge", value: money(-sum(lines, "amount")), unit: "$" },
      ]),
  );
  const privacy = session.is("operator")
    ? ""
    : " Others' blocks would show their schedules, so only yours are drawn.";
  return [
    heading(null, `${day(at.trading_date)}, ${span(at.period)}`, periodPicker(at)),
    summary,
    panels(
      chartPanel({
        title: "Runway",
        note: `A block is as tall as the energy at risk and as wide as its chance of failing. Each tier of the cost is shared, by width, among the blocks that reach it.${privacy}`,
        size: "tall",
        source: () => ["figures/runway", { ...asked, highlight: participant }],
        csv: () => ["runway", asked],
        none: NONE,
      }),
      pagedTable({
        title: "Shares",
        source: () => ["runway", { ...asked, participant }],
        none: NONE,
        columns: [
          column("Risk", "block"),
          figure("Share", "share", percent),
          figure("Size, MWh", "size_mwh", money),
          figure("Chance of failing", (each) => `${exact(each.failure_probability * 100)}%`).by(
            "failure_probability",
          ),
          column("Borne by", "party"),
        ],
      }),
    ),
  ];
}
