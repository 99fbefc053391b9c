// What several views share.

import { h } from "../dom.js";
import { addDays, indexOf, periodAt, startOf, words } from "../format.js";
import { market } from "../live.js";
import { change } from "../router.js";
import { field, select } from "../ui/form.js";
import { badge, list, step } from "../ui/parts.js";

const TONES = {
  final: "good",
  complete: "good",
  provisional: "warn",
  partial: "warn",
  failed: "bad",
};

export const statusBadge = (status) =>
  badge(status === "open" ? "Not yet final" : words(status), TONES[status]);
export const verdict = (accepted) =>
  accepted ? badge("Accepted", "good") : badge("Rejected", "bad");
export const reasons = (items) => list(items ?? []);

/** The last day with prices, or else the day on which the market opens. */
export const latestDay = () => market.status.latest?.trading_date ?? market.status.first_day;

/** Sets one part of the address, along with whatever must be `kept` beside it. */
export function dateInput(id, value, kept = {}) {
  // A year that is half typed is out of range, and so is not acted on.
  const onchange = ({ target }) =>
    target.value && target.validity.valid && change({ ...kept, [id]: target.value });
  return h("input", { id, type: "date", value, min: "2000-01-01", max: "2199-12-31", onchange });
}

const dateField = (label, date, kept) => field(label, dateInput("date", date, kept));

export function dayPicker(label, date) {
  return [
    step("Previous day", "‹", { date: addDays(date, -1) }),
    dateField(label, date),
    step("Next day", "›", { date: addDays(date, 1) }),
  ];
}

const PERIODS = Array.from({ length: 48 }, (_, place) => [
  place + 1,
  `${place + 1} · ${startOf(place + 1)}`,
]);

export function periodPicker(at) {
  const moved = (by) => {
    const { trading_date, period } = periodAt(indexOf(at) + by);
    return { date: trading_date, period, version: null };
  };
  const onchange = ({ target }) => change(moved(target.value - at.period));
  return [
    step("Previous period", "‹", moved(-1)),
    dateField("Trading date", at.trading_date, { period: at.period, version: null }),
    field("Period", select(PERIODS, at.period, { id: "period", onchange })),
    step("Next period", "›", moved(1)),
  ];
}
