// Prices that are not final, and the operator's three answers: confirm, question or revise.

import { post } from "../../api.js";
import { h } from "../../dom.js";
import { money, periodName, whole, words } from "../../format.js";
import { market, refreshView } from "../../live.js";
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
import { notice, panels, periodAnchor, row } from "../../ui/parts.js";
import { column, figure, opener, pagedTable, prose } from "../../ui/table.js";
import { reasons } from "../common.js";

const ACTIONS = {
  prices_confirmed: ["Confirm as final", "The prices are final."],
  prices_questioned: ["Make provisional", "The prices are provisional."],
  price_revision_ordered: ["Revise", "The revision is ordered."],
};

function decision(values) {
  const { type, reason } = values;
  const period = { trading_date: values.date, number: Number(values.period) };
  if (type === "prices_confirmed") return { type, period };
  if (type === "prices_questioned") return { type, period, reason };
  if (values.method === "average") return { type, period, reason, rerun_possible: false };
  const corrections = {
    demand_mw: numberOrNothing(values.demand),
    facilities_out: names(values.facilities),
    lines_out: names(values.lines),
  };
  const corrected =
    corrections.demand_mw != null ||
    corrections.facilities_out.length + corrections.lines_out.length > 0;
  return { type, period, reason, corrections: corrected ? corrections : undefined };
}

function decisionForm() {
  const { latest } = market.status;
  const date = h("input", {
    name: "date",
    type: "date",
    required: true,
    value: latest?.trading_date,
  });
  const period = numberInput("period", {
    min: 1,
    max: 48,
    step: 1,
    required: true,
    value: latest?.period,
  });
  const type = select(
    Object.entries(ACTIONS).map(([key, [label]]) => [key, label]),
    "",
    { name: "type" },
  );
  const method = select(
    [
      ["rerun", "A re-run"],
      ["average", "The 30-day average"],
    ],
    "",
    { name: "method" },
  );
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
      fields(field("Trading date", date), field("Period", period), field("Decision", type), how),
      why,
      corrections,
      row(submitButton("Send the decision")),
    ],
    async (values) => {
      const [receipt] = (await post("operator-events", [decision(values)])).receipts;
      refreshView();
      return receipt.accepted
        ? notice("good", ACTIONS[values.type][1])
        : notice("bad", "Rejected:", reasons(receipt.reasons));
    },
  );
  function showWhatApplies() {
    why.hidden = type.value === "prices_confirmed";
    reason.required = !why.hidden;
    how.hidden = type.value !== "price_revision_ordered";
    corrections.hidden = how.hidden || method.value === "average";
  }
  element.addEventListener("change", showWhatApplies);
  showWhatApplies();
  function choose(at) {
    [date.value, period.value] = [at.trading_date, at.period];
    type.focus();
  }
  return { element, choose };
}

export function pricesTab() {
  const { element, choose } = decisionForm();
  const prices = [column("Period", periodAnchor), figure("USEP", "usep", money)];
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
        note: "The market picks the path of revision that 10.2.3 lays down. Final prices cannot be changed.",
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
