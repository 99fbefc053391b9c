// Submitting offers, and the receipt: each row of the file with what the market said of it.

import { all, post } from "../../api.js";
import { h } from "../../dom.js";
import {
  count,
  exact,
  moment,
  money,
  periodName,
  ranges,
  serviceName,
  shortDay,
  words,
} from "../../format.js";
import { market, refreshView } from "../../live.js";
import { session } from "../../session.js";
import { submitButton } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { badge, notice, panels, stack } from "../../ui/parts.js";
import { column, figure, pagedTable, prose, table } from "../../ui/table.js";
import { uploadForm } from "../../ui/upload.js";
import { reasons, verdict } from "../common.js";

const HEADER =
  "facility,product,trading_date,periods,capacity_mw,ramp_up_mw_per_min,ramp_down_mw_per_min,price,mw";
const MOST_ROWS = 500;

const pairs = (offer) =>
  offer.pairs.map((pair) => `${exact(pair.mw)} MW at ${money(pair.price)}`).join(" · ");
const when = (offer) =>
  `${offer.trading_date ? shortDay(offer.trading_date) : (offer.weekdays?.map(words).join(" ") ?? "Daily")}, ${offer.periods ? `period ${ranges(offer.periods)}` : "all day"}`;
const remarks = (receipt) => reasons([...receipt.reasons, ...receipt.notes]);

function receipt({ sent, notes, receipts }) {
  const rejected = receipts.filter((each) => !each.accepted);
  const accepted = receipts.length - rejected.length;
  const outcome = sent
    ? `${count(accepted, "offer")} accepted, ${rejected.length} rejected.`
    : `Checked only, and nothing was sent: ${count(accepted, "offer")} would be accepted, ${rejected.length} rejected.`;
  // A long file shows its faults first, so that none is among the rows left out.
  const shown =
    receipts.length > MOST_ROWS
      ? receipts.toSorted((a, b) => a.accepted - b.accepted).slice(0, MOST_ROWS)
      : receipts;
  const columns = [
    column("Row", "place", words),
    column("Answer", (each) =>
      each.accepted && !sent ? badge("Valid", "good") : verdict(each.accepted),
    ),
    prose("Faults and notes", remarks),
    column("Facility", (each) => each.offer.facility),
    column("Service", "service", serviceName),
    column("For", "offer", when),
    prose("Quantities and prices", "offer", pairs),
  ];
  return stack(
    notice(rejected.length ? "bad" : "good", outcome, reasons(notes)),
    table("Receipt", columns, shown, (each) => ({ class: !each.accepted && "bad" })),
    shown.length < receipts.length &&
      h("p", { class: "muted" }, `${MOST_ROWS} are shown, the rejected first.`),
  );
}

/** The energy offers now in force, as a variation for the next period that the gate leaves open. */
async function template() {
  const { trading_date, period } = market.status.gate_open_from;
  const offers = await all("offers", { trading_date, period });
  const cell = (value) =>
    /[",\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : (value ?? "");
  const rows = offers
    .filter((offer) => offer.service === "energy")
    .map((offer) => [
      offer.facility,
      "energy",
      trading_date,
      period,
      offer.capacity_mw,
      offer.ramp_up_mw_per_min,
      offer.ramp_down_mw_per_min,
      offer.price,
      offer.mw,
    ]);
  return [HEADER, ...rows.map((cells) => cells.map(cell).join(","))].join("\n");
}

function submission() {
  const element = uploadForm({
    label: "Paste offers",
    example: HEADER,
    accept: ".csv,.tsv,.txt,.xlsx,.xls,.ods,.json",
    buttons: [
      submitButton("Submit"),
      h("button", { value: "check" }, "Check only"),
      market.status.gate_open_from &&
        h(
          "button",
          { type: "button", onclick: async () => element.paste(await template()) },
          "Start from my energy offers",
        ),
    ],
    async send(content, button) {
      const answer = await post("offers", content, { check: button?.value === "check" });
      refreshView();
      return receipt(answer);
    },
  });
  const ended =
    market.status.phase === "closed" &&
    notice(
      "warn",
      "Trading has ended. Offers are still judged and kept, but no run will use them unless the market reopens.",
    );
  return box(
    {
      title: "Submit offers and bids",
      note: "CSV, cells copied from a spreadsheet, an Excel file or JSON. Each offer is judged by itself.",
    },
    ended,
    element,
  );
}

export function offersTab(participant) {
  const open = market.status.gate_open_from;
  return panels(
    session.is("participant") && submission(),
    pagedTable({
      title: "Offers in force",
      note: open && `For ${periodName(open)}, the first that the gate leaves open.`,
      width: "half",
      size: 12,
      source: () => open && ["offers", { participant, ...open }],
      none: "No offers are in force.",
      columns: [
        column("Facility", "facility"),
        figure("Price", "price", money),
        figure("MW", "mw", exact),
        column("Service", "service", serviceName),
        column("Kind", "kind", words),
      ],
    }),
    pagedTable({
      title: "Receipts",
      note: "The latest first.",
      width: "half",
      size: 12,
      source: () => ["receipts", { participant }],
      none: "Nothing has been submitted.",
      columns: [
        column("Received", "received_at", moment),
        column("Facility", "facility"),
        column("Answer", "accepted", verdict),
        prose("Service, faults and notes", (each) => [
          serviceName(each.service),
          h("div", { class: "muted" }, remarks(each)),
        ]),
      ],
    }),
  );
}
