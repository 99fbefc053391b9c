// A participant's Offers tab: the offers that it holds, those of one period, receipts and notices.

import { h } from "../../dom.js";
import { exact, moment, money, serviceName, words } from "../../format.js";
import { market } from "../../live.js";
import { session } from "../../session.js";
import { dateInput } from "../../ui/dates.js";
import { field, select } from "../../ui/form.js";
import { badge, panels, row } from "../../ui/parts.js";
import { column, figure, pagedTable, prose } from "../../ui/table.js";
import { PERIODS, remarks, verdict } from "../common.js";
import { eventForm } from "../send/event-form.js";
import { pairs, submissionPanel, when } from "./submission.js";

const downloadButton = (label, onclick) => h("button", { class: "small", onclick }, label);

function heldPanel(participant) {
  const section = pagedTable({
    title: "Offers held",
    note: "Offer variations come first, as they take precedence over standing offers.",
    size: 8,
    csv: null,
    controls: downloadButton("Download to edit", () =>
      section.download("offer-file", { participant }),
    ),
    source: () => ["offer-book", { participant }],
    none: "No offers are held.",
    mark: (each) => ({ class: each.invalid_because && "bad" }),
    columns: [
      column("Facility", "facility"),
      column("Service", "service", serviceName),
      column("Kind", (each) =>
        row(words(each.kind), each.invalid_because && badge("Invalidated", "bad")),
      ),
      column("For", when).by((each) => `${each.trading_date ?? "~"} ${each.periods?.[0] ?? 0}`),
      prose("Quantities and prices", pairs),
    ],
  });
  return section;
}

/** Returns the panel of one period's offers. It shows the first open period until one is chosen. */
function periodPanel(participant) {
  let isChosen = false;
  function choose() {
    isChosen = true;
    section.restart();
  }
  const date = dateInput("Trading date", null, choose);
  const period = select(PERIODS, 1, { onchange: choose });
  function source() {
    const open = market.status.gate_open_from;
    if (open && !isChosen) [date.date, period.value] = [open.trading_date, open.period];
    const at = { trading_date: date.date, period: period.value };
    return date.date && ["offers", { participant, ...at, with_missed: true }];
  }
  const section = pagedTable({
    title: "Offers for a period",
    note: "The offers that the period's real-time run used, or would use now.",
    size: 10,
    controls: [
      date,
      field("Period", period),
      downloadButton("Download the day to edit", () =>
        section.download("offer-file", { participant, trading_date: date.date }),
      ),
    ],
    source,
    none: "No offers are valid for this period.",
    columns: [
      column("Facility", "facility"),
      column("Service", "service", serviceName),
      figure("Price", "price", money),
      figure("MW", "mw", exact),
      column("Kind", (each) =>
        row(words(each.kind), each.missed_run && badge("Missed the run", "warn")),
      ),
    ],
  });
  return section;
}

export function offersTab(participant) {
  return panels(
    session.is("participant") && submissionPanel(),
    heldPanel(participant),
    periodPanel(participant),
    pagedTable({
      title: "Receipts",
      note: "The latest first.",
      width: "half",
      size: 8,
      source: () => ["receipts", { participant }],
      none: "Nothing has been submitted.",
      columns: [
        column("Received", "received_at", moment),
        column("Facility", "facility"),
        column("Answer", "accepted", verdict),
        prose("Service, errors and notes", (each) => [
          serviceName(each.service ?? each.event_type),
          h("div", { class: "muted" }, remarks(each)),
        ]),
      ],
    }),
    pagedTable({
      title: "Notices",
      note: "Bids invalidated or reinstated, and the PSO's decisions on capability.",
      width: "half",
      size: 8,
      source: () => ["notices", { participant }],
      none: "There are no notices.",
      columns: [
        column("Issued", "issued_at", moment),
        column("Facility", "facility"),
        prose("Notice", "text"),
      ],
    }),
  );
}

export async function capabilityTab(participant) {
  const form = await eventForm({
    title: "Submit capability",
    path: "events",
    named: ["CapabilitySubmitted"],
  });
  form.start({ type: "capability_submitted", participant });
  return panels(form);
}
