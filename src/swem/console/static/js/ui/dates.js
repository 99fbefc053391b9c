// Controls for a date that is typed or picked, and for a span of dates.

import { h } from "../dom.js";
import { addDays, day, daysBetween } from "../format.js";
import { change } from "../router.js";
import { field, select } from "./form.js";
import { step } from "./parts.js";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const SPANS = [
  [1, "A day"],
  [7, "A week"],
  [31, "A month"],
  [92, "A quarter"],
  [365, "A year"],
];

/** Reads "2025-07-02", "2 Jul 2025", "July 2, 2025" or "2/7/2025" (day first) as an ISO date. */
export function readDate(typed) {
  const text = typed.toLowerCase().replace(/^\s*(20\d\d|21\d\d)(\d\d)(\d\d)\s*$/, "$1-$2-$3");
  let parts = text.replace(/(?<=\d)(st|nd|rd|th)\b/, "").match(/\d+|[a-z]+/g) ?? [];
  if (parts.length !== 3) return null;
  if (/[a-z]/.test(parts[0])) parts = [parts[2], parts[0], parts[1]];
  else if (parts[0].length !== 4) parts.reverse();
  const [year, month, date] = parts;
  const number = Number(month) || MONTHS.indexOf(month.slice(0, 3)) + 1;
  const two = (value) => String(value).padStart(2, "0");
  const iso = `${year.length === 2 ? `20${year}` : year}-${two(number)}-${two(date)}`;
  const isReal = /^2[01]\d\d-\d\d-\d\d$/.test(iso) && Date.parse(iso) && addDays(iso, 0) === iso;
  return isReal ? iso : null;
}

/** Returns a field whose `date` is ISO text or null. Typing counts on Enter or on leaving it. */
export function dateInput(label, value, onDate, properties = {}) {
  const text = h("input", { size: 11, autocomplete: "off", onchange, oninput, ...properties });
  const calendar = h("input", {
    type: "date",
    tabindex: -1,
    "aria-label": "Calendar",
    onclick: () => calendar.showPicker?.(),
    onchange: () => calendar.value && take(calendar.value),
  });
  const element = h("div", { class: "date" }, field(label, text), calendar);

  function oninput() {
    const isValid = !text.value.trim() || readDate(text.value);
    text.setCustomValidity(isValid ? "" : "Write a date, such as 2 Jul 2025 or 2025-07-02.");
  }
  function onchange() {
    if (readDate(text.value)) take(readDate(text.value));
    else text.reportValidity();
  }
  function take(date) {
    element.date = date;
    onDate?.(date);
  }
  Object.defineProperty(element, "date", {
    get: () => readDate(text.value),
    set(date) {
      [text.value, calendar.value] = date ? [day(date), date] : ["", ""];
      oninput();
    },
  });
  element.date = value && readDate(value);
  return element;
}

/** Returns the days that the address names, or else the last `usual` days of those `held`. */
export function rangeOf(query, held, usual = 31) {
  const last = query.last ?? held.last;
  const from = addDays(last, 1 - usual);
  return {
    first: query.first ?? (held.first > from && held.first <= last ? held.first : from),
    last,
  };
}

export function rangePicker({ first, last }, held) {
  const length = daysBetween(first, last) + 1;
  const moved = (by) => ({ first: addDays(first, by), last: addDays(last, by) });
  const isAll = first === held.first && last === held.last;
  const usual = SPANS.some(([days]) => days === length);
  const spans = [...(usual || isAll ? [] : [[length, `${length} days`]]), ...SPANS, ["all", "All"]];
  const onchange = ({ target: { value } }) =>
    change(value === "all" ? held : { first: addDays(last, 1 - value), last });
  const from = (date) => change({ first: date, last: date > last ? date : last });
  const to = (date) => change({ first: date < first ? date : first, last: date });
  return [
    step("Earlier days", "‹", moved(-length)),
    dateInput("From", first, from, { id: "first" }),
    dateInput("To", last, to, { id: "last" }),
    step("Later days", "›", moved(length)),
    field("Span", select(spans, isAll ? "all" : length, { id: "span", onchange })),
  ];
}
