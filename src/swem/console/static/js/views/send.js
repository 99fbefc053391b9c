// The Send view, where the PSO, the metering agent and the operator see what is due and send it.

import { h } from "../dom.js";
import { moment } from "../format.js";
import { session } from "../session.js";
import { submitButton } from "../ui/form.js";
import { box } from "../ui/panel.js";
import { heading, panels } from "../ui/parts.js";
import { column, pagedTable } from "../ui/table.js";
import { uploadForm } from "../ui/upload.js";
import { latestDay } from "./common.js";
import { RECEIPT_COLUMNS, reviewAndSend } from "./send/review.js";
import { eventForm } from "./send/event-form.js";
import { blockersPanel, tasksPanel } from "./tasks.js";

const ROLES = {
  pso: { title: "System data", path: "pso-events", usual: "load_forecast_issued" },
  operator: { title: "Registrations, contracts and orders", path: "operator-events" },
  metering: { path: "meter-readings" },
};

function uploadPanel(path) {
  const day = latestDay() ?? "2025-01-01";
  const tick = (name, label) =>
    h("label", { class: "row" }, h("input", { type: "checkbox", name, value: "true" }), label);
  const kind = session.is("metering")
    ? {
        title: "Meter readings",
        note: "CSV, Excel or JSON. A later reading replaces an earlier one.",
        accept: ".csv,.txt,.xlsx,.xls,.json",
        example: `trading_date,period,quantity,subject,mwh\n${day},1,injection,UNIT-1,150.5`,
        takesTables: true,
        options: [
          tick("verified", "These are checked and true, however implausible they look"),
          tick("round", "Round to six decimal places of MWh"),
        ],
      }
    : {
        title: "Many events at once",
        note: "A JSON list of events. The API reference gives each one's fields.",
        accept: ".json",
      };
  const send = (content, query) => reviewAndSend(path, content, { query });
  const buttons = submitButton("Review and send");
  return box(kind, uploadForm({ label: "Paste the data", buttons, send, ...kind }));
}

export async function sendView(query) {
  const role = ROLES[session.caller.role];
  const one = role.title && (await eventForm(role));
  if (one && query.event) requestAnimationFrame(() => one.start(JSON.parse(query.event)));
  return [
    heading(session.is("operator") ? "Send data" : "Data due"),
    panels(
      !session.is("operator") &&
        tasksPanel({ title: "Due from you", none: "Nothing is due from you.", start: one?.start }),
      one,
      uploadPanel(role.path),
      session.is("metering") && blockersPanel(),
      pagedTable({
        title: "Receipts",
        size: 8,
        note: "The latest first.",
        source: () => ["receipts", {}],
        columns: [column("Received", "received_at", moment), ...RECEIPT_COLUMNS],
      }),
    ),
  ];
}
