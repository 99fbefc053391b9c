// The span of days that the Statements and Cost of load tabs cover.

import { get } from "../../api.js";
import { count, dayRange } from "../../format.js";
import { market } from "../../live.js";
import { rangeOf, rangePicker } from "../../ui/dates.js";
import { heading } from "../../ui/parts.js";
import { latestDay } from "../common.js";
import { rebuildOnChange } from "../rebuild.js";

/** The default span is the month up to the participant's latest statement. */
async function findDays(participant, query) {
  const sources = (await get("price-sources")).items;
  const last = latestDay() ?? market.status.now?.slice(0, 10) ?? "2000-01-31";
  const held = { first: sources.find((each) => each.source === "market")?.first_day ?? last, last };
  const [latest] = query.last
    ? []
    : (await get("statements", { participant, ...held, limit: 1 })).items;
  const range = rangeOf(query, { ...held, last: latest?.trading_date ?? last });
  return { range, held };
}

/** Returns the days and their picker. A default span moves on when a new statement is issued. */
export async function statedDays(participant, query) {
  const { range, held } = await rebuildOnChange(() => findDays(participant, query));
  return { range, bar: heading(null, dayRange(range), rangePicker(range, held)) };
}

/** Says how many of the traded days have a statement, and how many of those are final. */
export function coverage({ traded_days, stated_days, final_days }) {
  const stated = `${count(stated_days, "day")}, ${final_days === stated_days ? "all" : final_days} final`;
  const awaited = traded_days - stated_days;
  return (
    (stated_days ? stated : "No statement") +
    (awaited > 0 ? `; ${awaited} awaiting a statement` : "")
  );
}
