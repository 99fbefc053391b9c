// Nothing leaves the journal, so events are tried out, shown and asked about before they are sent.

import { post } from "../../api.js";
import { h } from "../../dom.js";
import { count, words } from "../../format.js";
import { refreshView } from "../../live.js";
import { confirmed } from "../../ui/confirm.js";
import { list, notice } from "../../ui/parts.js";
import { column, prose, table } from "../../ui/table.js";
import { remarks, verdict } from "../common.js";

const MOST_SHOWN = 200;
const plain = (receipt) => ({ ...receipt, accepted: Boolean(receipt.accepted) });

export const RECEIPT_COLUMNS = [
  column("Event", "event_type", words),
  column("Answer", "accepted", verdict),
  prose("Reasons and notes", remarks),
];

function receiptTable(receipts) {
  const rejectedFirst = receipts.map(plain).sort((a, b) => a.accepted - b.accepted);
  return table("Receipts of this submission", RECEIPT_COLUMNS, rejectedFirst.slice(0, MOST_SHOWN));
}

/** Gives what to show under the form. `summary` says what is being sent, if the form knows. */
export async function sendAsking(path, content, { query, summary, title, action = "Send" } = {}) {
  const { receipts, effects, notes = [] } = await post(path, content, { ...query, check: true });
  const rejected = receipts.filter((each) => !each.accepted);
  if (rejected.length && rejected.length === receipts.length)
    return [
      notice("bad", "Nothing was sent, as the market would reject it."),
      receiptTable(rejected),
    ];

  const tally = Map.groupBy(receipts, (each) => words(each.event_type));
  const told = [
    summary ?? list([...tally].map(([type, each]) => `${type}: ${count(each.length, "event")}`)),
    notes.length > 0 && notice("", list(notes)),
    effects.length > 0 && notice("warn", list(effects)),
    rejected.length > 0 && [
      notice("bad", `${count(rejected.length, "event")} would be rejected; the rest would stand.`),
      receiptTable(rejected),
    ],
    h("p", { class: "muted" }, "What is sent stays in the journal, and cannot be taken out."),
  ];
  if (!(await confirmed(title ?? "Send this to the market?", told, action)))
    return notice("", "Nothing was sent.");

  const answer = await post(path, content, query);
  refreshView();
  const accepted = answer.receipts.filter((each) => each.accepted).length;
  const refused = answer.receipts.length - accepted;
  return [
    notice(refused ? "bad" : "good", `${count(accepted, "event")} accepted, ${refused} rejected.`),
    receiptTable(answer.receipts),
  ];
}
