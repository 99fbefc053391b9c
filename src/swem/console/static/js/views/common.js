// What several views share.

import { h } from "../dom.js";
import { addDays, words } from "../format.js";
import { market } from "../live.js";
import { change } from "../router.js";
import { field } from "../ui/form.js";
import { badge, list, step } from "../ui/parts.js";

const TONES = { final: "good", complete: "good", provisional: "warn", partial: "warn", failed: "bad" };

export const statusBadge = (status) => badge(status === "open" ? "Not yet final" : words(status), TONES[status]);
export const verdict = (accepted) => (accepted ? badge("Accepted", "good") : badge("Rejected", "bad"));
export const reasons = (items) => list(items ?? []);

/** The last day with prices, or else the day on which the market opens. */
export const latestDay = () => market.status.latest?.trading_date ?? market.status.first_day;

export function dateField(label, date) {
  // A year is typed digit by digit, and is a date at every step.
  const onchange = ({ target }) => target.value && target.validity.valid && change({ date: target.value });
  return field(label, h("input", { id: "date", type: "date", value: date, min: "2000-01-01", max: "2199-12-31", onchange }));
}

export function dayPicker(label, date) {
  return [step("Previous day", "‹", { date: addDays(date, -1) }), dateField(label, date), step("Next day", "›", { date: addDays(date, 1) })];
}
