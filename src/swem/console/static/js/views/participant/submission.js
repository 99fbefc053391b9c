// The form that submits a file of offers, and the receipt that gives the market's answer to each.

import { getText, post } from "../../api.js";
import { fill, h } from "../../dom.js";
import { count, exact, money, ranges, serviceName, shortDay, words } from "../../format.js";
import { market, refreshView } from "../../live.js";
import { confirmed } from "../../ui/confirm.js";
import { submitButton } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { badge, failure, notice, stack } from "../../ui/parts.js";
import { column, prose, table } from "../../ui/table.js";
import { uploadForm } from "../../ui/upload.js";
import { reasons, remarks, verdict } from "../common.js";

const HEADER =
  "facility,product,trading_date,periods,capacity_mw,ramp_up_mw_per_min,ramp_down_mw_per_min,price,mw";
const MAX_ROWS = 500;

export const pairs = (offer) =>
  offer.pairs.map((pair) => `${exact(pair.mw)} MW at ${money(pair.price)}`).join(" · ");

export function when({ trading_date, effective_from, weekdays, periods }) {
  const days = trading_date ? shortDay(trading_date) : (weekdays?.map(words).join(" ") ?? "Daily");
  const from = effective_from ? ` from ${shortDay(effective_from)}` : "";
  return `${days}${from}, ${periods && periods.length < 48 ? `period ${ranges(periods)}` : "all day"}`;
}

function receipt({ sent, notes, receipts }) {
  const rejected = receipts.filter((each) => !each.accepted);
  const accepted = receipts.length - rejected.length;
  const outcome = sent
    ? `${count(accepted, "offer")} accepted, ${rejected.length} rejected.`
    : `Nothing was sent: ${count(accepted, "offer")} would be accepted, ${rejected.length} rejected.`;
  // A long file shows its rejected offers first, so that they are not among the rows left out.
  const shown =
    receipts.length > MAX_ROWS
      ? receipts.toSorted((a, b) => a.accepted - b.accepted).slice(0, MAX_ROWS)
      : receipts;
  const columns = [
    column("Row", "place", words),
    column("Answer", (each) =>
      each.accepted && !sent ? badge("Valid", "good") : verdict(each.accepted),
    ),
    prose("Errors and notes", remarks),
    column("Facility", (each) => each.offer.facility),
    column("Service", "service", serviceName),
    column("For", "offer", when),
    prose("Quantities and prices", "offer", pairs),
  ];
  const tone = rejected.length
    ? "bad"
    : receipts.some((each) => each.notes.length)
      ? "warn"
      : "good";
  return stack(
    notice(tone, outcome, reasons(notes)),
    table("Receipt", columns, shown, (each) => ({ class: !each.accepted && "bad" })),
    shown.length < receipts.length &&
      h("p", { class: "muted" }, `${MAX_ROWS} are shown, the rejected first.`),
  );
}

/**
 * Asks for confirmation if some offers would be rejected or have a note. An offer can be replaced
 * later, but a report to market surveillance cannot be withdrawn.
 */
function isConfirmed({ receipts }) {
  const valid = receipts.filter((each) => each.accepted);
  const rejected = receipts.filter((each) => !each.accepted);
  const named = (some, key) =>
    some.flatMap((each) => each[key].map((text) => `${each.offer.facility}: ${text}`));
  const firstOf = (lines) => [
    reasons(lines.slice(0, 12)),
    lines.length > 12 && `And ${lines.length - 12} more.`,
  ];
  const noted = named(valid, "notes");
  if (!valid.length || !(noted.length || rejected.length)) return true;
  const content = [
    h("p", {}, `${count(valid.length, "offer")} would be accepted.`),
    rejected.length > 0 &&
      notice(
        "bad",
        `${count(rejected.length, "offer")} would be rejected, and any earlier offer would remain valid.`,
        ...firstOf(named(rejected, "reasons")),
      ),
    noted.length > 0 && notice("warn", ...firstOf(noted)),
  ];
  return confirmed("Submit these offers?", content, "Submit them");
}

async function send(content, query, button) {
  const checked = await post("offers", content, { ...query, check: true });
  if (button?.value === "check" || !(await isConfirmed(checked))) return receipt(checked);
  const answer = await post("offers", content, query);
  refreshView();
  return receipt(answer);
}

export function submissionPanel() {
  const trouble = h("div");
  const start = () =>
    getText("offer-file", { trading_date: market.status.gate_open_from.trading_date }).then(
      element.paste,
      (error) => fill(trouble, failure(error)),
    );
  const element = uploadForm({
    label: "Paste offers",
    example: HEADER,
    accept: ".csv,.tsv,.txt,.xlsx,.xls,.ods,.json",
    takesTables: true,
    buttons: [
      submitButton("Submit"),
      h("button", { value: "check" }, "Check only"),
      market.status.gate_open_from &&
        h("button", { type: "button", onclick: start }, "Start from my offers"),
    ],
    send,
  });
  const ended =
    market.status.phase === "closed" &&
    notice(
      "warn",
      "Trading has ended. Offers are still checked and kept, but no run will use them unless the market reopens.",
    );
  const note =
    "Give CSV, cells copied from a spreadsheet, an Excel file or JSON. Each offer is accepted or rejected separately.";
  return box({ title: "Submit offers and bids", note }, ended, element, trouble);
}
