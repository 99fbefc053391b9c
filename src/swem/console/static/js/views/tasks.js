// Lists what needs the reader's attention, the most urgent first.

import { h } from "../dom.js";
import { moment, words } from "../format.js";
import { link, periodLink } from "../router.js";
import { session } from "../session.js";
import { badge } from "../ui/parts.js";
import { column, pagedTable, periodColumn, prose } from "../ui/table.js";

const TONES = { failing: "bad", blocked: "bad", waiting: "warn" };

function action(task, start) {
  const isOwn = session.is(task.owed_by);
  if (isOwn && task.event && start) {
    const onclick = () => start(task.event);
    return h("button", { class: "link", "data-key": task.text, onclick }, "Fill in");
  }
  if (isOwn && task.kind === "provisional_prices") {
    const at = { date: task.trading_date, period: task.period };
    return h("a", { href: link("operator", { tab: "prices", ...at }) }, "Decide");
  }
  if (isOwn && task.event)
    return h("a", { href: link("send", { event: JSON.stringify(task.event) }) }, "Fill in");
  if (task.kind === "earlier_runs")
    return h("a", { href: link("operator", { tab: "runs" }) }, "Runs");
  if (task.owed_by === "participant") {
    const participant = session.is("operator") ? task.participant : null;
    return h("a", { href: link("participant", { participant, tab: "offers" }) }, "Offers");
  }
  return task.kind === "run" && h("a", { href: periodLink(task) }, "Open the period");
}

export function blockersPanel() {
  return pagedTable({
    title: "Readings that block a statement",
    size: 10,
    source: () => ["statement-blockers", {}],
    none: "No statement is waiting for a reading.",
    columns: [periodColumn(), column("Meter", "subject"), prose("Problem", "problem")],
  });
}

/** Returns the list. `start` fills a form in with the event that would resolve a task. */
export function tasksPanel({ participant, start, ...options }) {
  const owedBy = (task) => task.participant ?? words(task.owed_by);
  return pagedTable({
    ...options,
    size: 10,
    source: () => ["tasks", { participant }],
    columns: [
      column("State", (task) => badge(words(task.state), TONES[task.state])),
      prose("What", "text"),
      session.is("operator") && !participant && column("Up to", owedBy),
      column("By", "due_at", (time) => time && moment(time)),
      column("Next", (task) => action(task, start)),
    ],
  });
}
