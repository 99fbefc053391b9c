// Formats numbers, dates and periods. Times are Singapore's, wherever the browser is.

const NONE = "–";
const PERIODS_PER_DAY = 48;
const DAY_MS = 86_400_000;

/** Returns a function that writes a number with so many decimal places. */
export function decimals(least, most = least) {
  const format = new Intl.NumberFormat("en-SG", {
    minimumFractionDigits: least,
    maximumFractionDigits: most,
    signDisplay: "negative",
  });
  return (value) => (value == null ? NONE : format.format(value));
}

export const whole = decimals(0);
export const mw = decimals(1);
export const money = decimals(2);
export const seconds = decimals(3);
export const exact = decimals(0, 6);
export const rate = decimals(2, 6);
export const precise = decimals(0, 10);
export const percent = (share) => (share == null ? NONE : `${money(share * 100)}%`);
export const signed = (format) => (value) => (value > 0 ? "+" : "") + format(value);
export const text = (value) => value ?? NONE;
export const count = (number, noun, plural = `${noun}s`) =>
  `${whole(number)} ${number === 1 ? noun : plural}`;

const SPELLINGS = {
  real_time: "Real-time",
  short_term: "Short-term",
  pre_dispatch: "Pre-dispatch",
  rerun: "Re-run",
  pso: "PSO",
  heur: "HEUR",
  hlcu: "HLCU",
  meuc: "MEUC",
  usep: "USEP",
  rusep: "RUSEP",
};

/** Writes "price_cap_starts" as "Price cap starts". */
export function words(name) {
  if (!name) return NONE;
  if (Object.hasOwn(SPELLINGS, name)) return SPELLINGS[name];
  return name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
}

const UNITS = { per_mwh: "$/MWh", mw_per_min: "MW/min", mw: "MW", mwh: "MWh" };

/** Writes "load_mw" as "Load, MW". */
export function fieldName(name) {
  if (/(closure|lead)_min$/.test(name)) return `${words(name.slice(0, -"_min".length))}, minutes`;
  const [, stem, unit] = name.match(/^(.*?)(?:_?(per_mwh|mw_per_min|mwh|mw))?$/);
  const label = stem && words(stem).replace(/\br?usep\b/gi, (word) => word.toUpperCase());
  return [label, UNITS[unit]].filter(Boolean).join(", ");
}

export function serviceName(service) {
  return service?.startsWith("reserve:")
    ? `${words(service.slice("reserve:".length))} reserve`
    : words(service);
}

function dates(options) {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "Asia/Singapore", ...options });
  return (iso) => (iso ? format.format(new Date(iso)) : NONE);
}

export const shortDay = dates({ day: "numeric", month: "short" });
export const day = dates({ day: "numeric", month: "short", year: "numeric" });
export const month = dates({ month: "short", year: "numeric" });
export const longDay = dates({ weekday: "long", day: "numeric", month: "long", year: "numeric" });
export const moment = dates({ day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });

export const dayRange = ({ first, last }) =>
  first === last ? longDay(first) : `${day(first)} to ${day(last)}`;
export const daysBetween = (first, last) => (Date.parse(last) - Date.parse(first)) / DAY_MS;

export function addDays(date, days) {
  return new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 10);
}

export function startOf(period) {
  return `${String((period - 1) >> 1).padStart(2, "0")}:${period % 2 ? "00" : "30"}`;
}

export const span = (period) => `${startOf(period)}–${startOf(period + 1)}`;
export const periodName = (row) => `${shortDay(row.trading_date)}, period ${row.period}`;

/** Returns a period's index. Consecutive periods have consecutive indices, across midnight too. */
export function indexOf({ trading_date, period }) {
  return (Date.parse(trading_date) / DAY_MS) * PERIODS_PER_DAY + period - 1;
}

export function periodAt(index) {
  const trading_date = addDays("1970-01-01", Math.floor(index / PERIODS_PER_DAY));
  return { trading_date, period: (index % PERIODS_PER_DAY) + 1 };
}

/** Writes [1, 2, 3, 7] as "1–3, 7". */
export function ranges(numbers) {
  const runs = [];
  for (const number of numbers) {
    if (runs.at(-1)?.[1] === number - 1) runs.at(-1)[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}–${last}`)).join(", ");
}
