// Prices that are not final, and the operator's three answers: confirm, question or revise.

import { h } from "../../dom.js";
import { money, periodName, whole, words } from "../../format.js";
import { market } from "../../live.js";
import { dateInput } from "../../ui/dates.js";
import {
  field,
  fields,
  form,
  names,
  numberInput,
  numberOrNothing,
  select,
  submitButton,
} from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { panels, row } from "../../ui/parts.js";
import { column, figure, opener, pagedTable, periodColumn, prose } from "../../ui/table.js";
import { PERIODS } from "../common.js";
import { sendAsking } from "../send/asking.js";
import { summary } from "../send/event-form.js";

// Each decision's name, and the question that is asked before it is sent.
const DECISIONS = {
  prices_confirmed: ["Confirm as final", "Make these prices final?"],
  prices_questioned: ["Make provisional", "Make these prices provisional?"],
  price_revision_ordered: ["Revise", "Revise these prices?"],
};
const METHODS = [
  ["rerun", "A re-run"],
  ["from_records", "A re-run on the data now on record"],
  ["average", "The 30-day average"],
  ["withdrawn", "Going back to the real-time prices"],
];

function decision(values, period) {
  const { type, reason, method } = values;
  if (type === "prices_confirmed") return { type, period };
  if (type === "prices_questioned") return { type, period, reason };
  if (method === "average") return { type, period, reason, rerun_possible: false };
  if (method === "withdrawn") return { type, period, reason, withdrawn: true };
  const corrections = {
    demand_mw: numberOrNothing(values.demand),
    facilities_out: names(values.facilities),
    lines_out: names(values.lines),
    from_records: method === "from_records",
  };
  const corrected =
    corrections.from_records ||
    corrections.demand_mw != null ||
    corrections.facilities_out.length + corrections.lines_out.length > 0;
  return { type, period, reason, corrections: corrected ? corrections : undefined };
}

function decisionForm(query) {
  const { latest } = market.status;
  const date = dateInput("Trading date", query.date ?? latest?.trading_date, null, {
    required: true,
  });
  const period = select(PERIODS, query.period ?? latest?.period);
  const options = Object.entries(DECISIONS).map(([key, [label]]) => [key, label]);
  const type = select([["", "Choose…"], ...options], "", { name: "type", required: true });
  const method = select(METHODS, "", { name: "method" });
  const reason = h("input", { name: "reason", maxlength: 2000 });
  const why = field("Reason, which is published", reason);
  const how = field("Revise by", method);
  const corrections = fields(
    field("Correct demand, MW", numberInput("demand", { min: 0 })),
    field("Facilities out, by commas", h("input", { name: "facilities" })),
    field("Lines out, by commas", h("input", { name: "lines" })),
  );
  const element = form(
    [
      fields(date, field("Period", period), field("Decision", type), how),
      why,
      corrections,
      row(submitButton("Review the decision")),
    ],
    (values) => {
      const event = decision(values, { trading_date: date.date, number: Number(period.value) });
      const [action, title] = DECISIONS[values.type];
      return sendAsking("operator-events", [event], { title, action, summary: summary(event) });
    },
  );
  function showWhatApplies() {
    why.hidden = ["", "prices_confirmed"].includes(type.value);
    reason.required = !why.hidden;
    how.hidden = type.value !== "price_revision_ordered";
    corrections.hidden = how.hidden || ["average", "withdrawn"].includes(method.value);
  }
  element.addEventListener("change", showWhatApplies);
  showWhatApplies();
  function choose(at) {
    [date.date, period.value] = [at.trading_date, at.period];
    type.focus();
  }
  return { element, choose };
}

export function pricesTab(query) {
  const { element, choose } = decisionForm(query);
  const prices = [periodColumn(), figure("USEP", "usep", money)];
  const decide = column("Decision", (each) =>
    opener("Decide", periodName(each), () => choose(each)),
  );
  return panels(
    pagedTable({
      title: "Provisional prices",
      note: "Unless they are revised in time, they become final as they stand (9.3.2B).",
      source: () => ["prices", { status: "provisional" }],
      columns: [...prices, prose("Why", "status_reason"), decide],
      none: "No prices are provisional.",
    }),
    box(
      {
        title: "Confirm or revise a period",
        note: "The market picks the path of revision that 10.2.3 lays down. An order replaces every earlier one for its period. Final prices cannot be revised.",
      },
      element,
    ),
    pagedTable({
      title: "Awaiting confirmation",
      note: "These become final at noon on the next day (9.3.2A).",
      width: "half",
      source: () => ["prices", { status: "open" }],
      columns: [...prices, decide],
      none: "No prices await confirmation.",
      size: 8,
    }),
    pagedTable({
      title: "Revised prices",
      width: "half",
      source: () => ["prices", { revised: true }],
      columns: [...prices, figure("Version", "version", whole), column("Basis", "basis", words)],
      none: "No prices have been revised.",
      size: 8,
    }),
  );
}
