// Lists prices that are not final, and lets the operator confirm, question or revise them.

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
import { reviewAndSend } from "../send/review.js";
import { recordInForce, summary } from "../send/event-form.js";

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

/** `earlier` is the order in force. Its corrections that this form has no field for are kept. */
function decision(values, period, earlier) {
  const { type, reason, method } = values;
  if (type === "prices_confirmed") return { type, period };
  if (type === "prices_questioned") return { type, period, reason };
  if (method === "average") return { type, period, reason, rerun_possible: false };
  if (method === "withdrawn") return { type, period, reason, withdrawn: true };
  const corrections = {
    ...earlier?.corrections,
    demand_mw: numberOrNothing(values.demand),
    facilities_out: names(values.facilities),
    lines_out: names(values.lines),
    from_records: method === "from_records",
  };
  const isGiven = (value) => (typeof value === "object" ? Object.keys(value ?? {}).length : value);
  const corrected = corrections.demand_mw != null || Object.values(corrections).some(isGiven);
  return { type, period, reason, corrections: corrected ? corrections : undefined };
}

/** Returns the text of the form's fields for an order, or their blanks if there is none. */
function orderFields(order) {
  const { demand_mw, facilities_out, lines_out, from_records } = order?.corrections ?? {};
  return {
    method: order?.rerun_possible === false ? "average" : from_records ? "from_records" : "rerun",
    demand: String(demand_mw ?? ""),
    facilities: facilities_out?.join(", ") ?? "",
    lines: lines_out?.join(", ") ?? "",
  };
}

function decisionForm(query) {
  const { latest } = market.status;
  const date = dateInput("Trading date", query.date ?? latest?.trading_date, loadOrder, {
    required: true,
  });
  const period = select(PERIODS, query.period ?? latest?.period, { onchange: loadOrder });
  const chosenPeriod = () => ({ trading_date: date.date, number: Number(period.value) });
  let order = Promise.resolve(null); // The order in force for the chosen period.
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
    async () => {
      const earlier = await order;
      const values = Object.fromEntries(new FormData(element));
      const event = decision(values, chosenPeriod(), earlier);
      const [action, title] = DECISIONS[values.type];
      return reviewAndSend("operator-events", [event], { title, action, summary: summary(event) });
    },
  );
  function showWhatApplies() {
    why.hidden = ["", "prices_confirmed"].includes(type.value);
    reason.required = !why.hidden;
    how.hidden = type.value !== "price_revision_ordered";
    corrections.hidden = how.hidden || ["average", "withdrawn"].includes(method.value);
  }
  /** An order replaces every earlier one for its period, so it starts from the one in force. */
  function loadOrder() {
    const loading = recordInForce("price_revision_ordered", { period: chosenPeriod() });
    const previous = order.catch(() => null);
    order = Promise.all([loading, previous]).then(([{ record }, before]) => {
      const [old, fresh] = [before, record].map(orderFields);
      for (const [name, value] of Object.entries(fresh))
        if (element.elements[name].value === old[name]) element.elements[name].value = value;
      showWhatApplies();
      return record;
    });
    order.catch(() => {}); // Sending the form reports the failure.
  }
  element.addEventListener("change", showWhatApplies);
  showWhatApplies();
  loadOrder();
  function choose(at) {
    [date.date, period.value] = [at.trading_date, at.period];
    loadOrder();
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
      note: "Unless they are revised in time, they become final unchanged (9.3.2B).",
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
