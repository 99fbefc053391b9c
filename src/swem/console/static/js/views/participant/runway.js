// The runway behind a period's reserve charge.

import { all, get } from "../../api.js";
import { runwayChart } from "../../charts/runway.js";
import { h } from "../../dom.js";
import { day, exact, money, percent, span } from "../../format.js";
import { session } from "../../session.js";
import { bind, panel } from "../../ui/panel.js";
import { empty, figures, heading, panels } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";
import { latestDay, periodPicker } from "../common.js";

const NONE = "No share of this period's reserve cost has been settled to this participant.";

export async function runwayTab({ participant, accounts }, query) {
  const settled = async () =>
    (await get("statements", { participant, limit: 1 })).items[0]?.trading_date;
  const at = {
    trading_date: query.date ?? (await settled()) ?? latestDay(),
    period: Number(query.period ?? 1),
  };
  const asked = { ...at, version: query.version };
  const draw = runwayChart();
  const summary = h("div");
  const load = () =>
    Promise.all([
      all("runway", { ...asked, participant }),
      all("statement-lines", { ...asked, participant, charge: "reserve_debit" }),
    ]);
  const sum = (rows, key) => rows.reduce((total, each) => total + each[key], 0);
  bind(
    summary,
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
      panel({
        title: "Runway",
        note: `A block is as tall as the energy at risk and as wide as its chance of failing. Each tier of the cost is shared, by width, among the blocks that reach it.${privacy}`,
        csv: () => ["runway", asked],
        load: () => all("runway", asked),
        draw: (rows) =>
          rows.length ? draw(rows, (each) => accounts.includes(each.account)) : empty(NONE),
      }),
      pagedTable({
        title: "Shares",
        source: () => ["runway", { ...asked, participant }],
        none: NONE,
        columns: [
          column("Risk", "block"),
          figure("Share", "share", percent),
          figure("Size, MWh", "size_mwh", money),
          figure("Chance of failing", (each) => `${exact(each.failure_probability * 100)}%`),
          column("Borne by", "party"),
        ],
      }),
    ),
  ];
}
