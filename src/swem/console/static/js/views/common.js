// Badges, pickers and wording that several views share.

import { h } from "../dom.js";
import { addDays, day, indexOf, periodAt, startOf, words } from "../format.js";
import { market } from "../live.js";
import { change, link } from "../router.js";
import { dateInput } from "../ui/dates.js";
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

/** Returns any value of an event in words. An empty or a false part of a record is left out. */
export function describeValue(value) {
  if (Array.isArray(value))
    return (
      value.map(describeValue).join(", ") +
      (typeof value[0] === "number" ? ` (${value.length} in all)` : "")
    );
  if (typeof value !== "object") return String(value);
  if (value.number) return `${day(value.trading_date)}, period ${value.number}`;
  const given = Object.entries(value).filter(
    ([, each]) => each != null && each !== false && each.length !== 0,
  );
  return given.map(([name, each]) => `${name} ${describeValue(each)}`).join("; ");
}

/** Lists a receipt's reasons and notes, each with its clause if it has one. */
export const remarks = ({ reasons: faults = [], notes = [] }) =>
  list(
    [...faults, ...notes].map((each) =>
      each.text ? each.text + (each.clause ? ` (${each.clause})` : "") : each,
    ),
  );

export const noMarketYet = () => [
  "This data directory holds no market. Its operator can ",
  h("a", { href: link("build") }, "build one"),
  ".",
];

/** Returns the last day with prices, or else the day on which the market opens. */
export const latestDay = () => market.status.latest?.trading_date ?? market.status.first_day;

const dateField = (label, value, kept) =>
  dateInput(label, value, (date) => change({ ...kept, date }), { id: "date" });

export function dayPicker(label, date) {
  return [
    step("Previous day", "‹", { date: addDays(date, -1) }),
    dateField(label, date),
    step("Next day", "›", { date: addDays(date, 1) }),
  ];
}

export const PERIODS = Array.from({ length: 48 }, (_, place) => [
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
