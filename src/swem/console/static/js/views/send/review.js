// An event cannot be taken out of the journal, so it is tried out and confirmed before it is sent.

import { post } from "../../api.js";
import { h } from "../../dom.js";
import { count, fieldName, words } from "../../format.js";
import { refreshView } from "../../live.js";
import { confirmed } from "../../ui/confirm.js";
import { list, notice } from "../../ui/parts.js";
import { column, prose, table } from "../../ui/table.js";
import { remarks, verdict } from "../common.js";

const MAX_ROWS_SHOWN = 200;
const plain = (receipt) => ({ ...receipt, accepted: Boolean(receipt.accepted) });

export const RECEIPT_COLUMNS = [
  column("Event", "event_type", words),
  column("Answer", "accepted", verdict),
  prose("Reasons and notes", remarks),
];

function receiptTable(receipts) {
  const rejectedFirst = receipts.map(plain).sort((a, b) => a.accepted - b.accepted);
  return table(
    "Receipts of this submission",
    RECEIPT_COLUMNS,
    rejectedFirst.slice(0, MAX_ROWS_SHOWN),
  );
}

const CHANGE_COLUMNS = [
  column("Field", "field", (path) => path.map(fieldName).join(": "), "long-text"),
  column("Before", "before", (text) => text ?? "None", "long-text"),
  column("After", "after", (text) => h("strong", {}, text ?? "None"), "long-text"),
];

/** Shows how an event differs from the record that it replaces. */
function replacement({ record, changes, total, note }) {
  const more = total > changes.length && `Only ${changes.length} of ${total} changes are listed.`;
  return [
    h("h3", {}, record),
    changes.length
      ? table(`Changes to ${record}`, CHANGE_COLUMNS, changes)
      : h("p", {}, "Nothing differs from the record in force."),
    more && h("p", {}, more),
    changes.length > 0 && !more && h("p", { class: "muted" }, "Every other field keeps its value."),
    note && notice("warn", note),
  ];
}

/**
 * Tries events out, asks the reader to confirm them, and sends them. Returns what to show under
 * the form. `summary` says what is being sent, if the form knows.
 */
export async function reviewAndSend(
  path,
  content,
  { query, summary, title, action = "Send" } = {},
) {
  const trial = await post(path, content, { ...query, check: true });
  const { receipts, effects, replacements, notes = [] } = trial;
  const rejected = receipts.filter((each) => !each.accepted);
  if (rejected.length && rejected.length === receipts.length)
    return [
      notice("bad", "Nothing was sent, as the market would reject it."),
      receiptTable(rejected),
    ];

  const tally = Map.groupBy(receipts, (each) => words(each.event_type));
  const counts = [...tally].map(([type, each]) => `${type}: ${count(each.length, "event")}`);
  const review = [
    summary ? !replacements.length && summary : list(counts),
    replacements.map(replacement),
    notes.length > 0 && notice("", list(notes)),
    effects.length > 0 && notice("warn", list(effects)),
    rejected.length > 0 && [
      notice("bad", `${count(rejected.length, "event")} would be rejected, and the rest accepted.`),
      receiptTable(rejected),
    ],
    h("p", { class: "muted" }, "What is sent stays in the journal, and cannot be taken out."),
  ];
  if (!(await confirmed(title ?? "Send this to the market?", review, action)))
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
