// Where the PSO, the metering agent and the operator send their data.

import { post } from "../api.js";
import { moment, words } from "../format.js";
import { refreshView } from "../live.js";
import { session } from "../session.js";
import { submitButton } from "../ui/form.js";
import { box } from "../ui/panel.js";
import { heading, panels } from "../ui/parts.js";
import { column, pagedTable, prose, table } from "../ui/table.js";
import { uploadForm } from "../ui/upload.js";
import { latestDay, reasons, verdict } from "./common.js";

const COLUMNS = [
  column("Event", "event_type", words),
  column("Answer", "accepted", verdict),
  prose("Reasons", "reasons", reasons),
];
const EVENTS = {
  note: "A JSON list of events; openapi.json gives each one's fields.",
  accept: ".json",
};

function formOf(role, day) {
  const period = { trading_date: day, number: 48 };
  const listed = (event) => JSON.stringify([event], null, 1);
  return {
    pso: {
      ...EVENTS,
      title: "System data",
      path: "pso-events",
      example: listed({
        type: "load_forecast_issued",
        trading_date: day,
        first_period: 48,
        load_mw: [6500],
      }),
    },
    operator: {
      ...EVENTS,
      title: "Registrations, contracts and orders",
      path: "operator-events",
      example: listed({ type: "prices_confirmed", period }),
    },
    metering: {
      title: "Meter readings",
      note: "CSV, Excel or JSON. A later reading replaces an earlier one.",
      path: "meter-readings",
      accept: ".csv,.txt,.xlsx,.xls,.json",
      example: `trading_date,period,quantity,subject,mwh\n${day},1,injection,UNIT-1,150.5`,
    },
  }[role];
}

export function sendView() {
  const { title, note, path, ...options } = formOf(
    session.caller.role,
    latestDay() ?? "2025-01-01",
  );
  async function send(content) {
    const { receipts } = await post(path, content);
    refreshView();
    return table("Receipts of this submission", COLUMNS, receipts);
  }
  return [
    heading("Send data"),
    panels(
      box(
        { title, note },
        uploadForm({ label: "Paste the data", buttons: submitButton("Send"), send, ...options }),
      ),
      pagedTable({
        title: "Receipts",
        note: "The latest first.",
        source: () => ["receipts", {}],
        columns: [column("Received", "received_at", moment), ...COLUMNS],
      }),
    ),
  ];
}
