// The Analysis view: the market's prices and generation, and EMC's prices, over any span of days.

import { get } from "../api.js";
import { dayRange } from "../format.js";
import { market } from "../live.js";
import { session } from "../session.js";
import { rangeOf, rangePicker } from "../ui/dates.js";
import { empty, heading, tabs } from "../ui/parts.js";
import { generationTab } from "./analysis/generation.js";
import { pricesTab } from "./analysis/prices.js";
import { noMarketYet } from "./common.js";
import { scenariosTab } from "./analysis/scenarios.js";

const NOTHING = {
  market: "No period has been cleared yet.",
  emc: "No EMC prices have been imported. The command “swem import” loads its files.",
};

export async function analysisView(query) {
  const sources = (await get("price-sources")).items;
  const over = (source, draw) => () => {
    const found = sources.find((each) => each.source === source);
    if (!found) return empty(NOTHING[source]);
    const held = { first: found.first_day, last: found.last_day };
    const range = rangeOf(query, held, 36_600);
    return [heading(null, dayRange(range), rangePicker(range, held)), draw(range, query, source)];
  };
  const { has_market } = market.status;
  const sections = [
    has_market && ["prices", ["Prices", over("market", pricesTab)]],
    has_market &&
      session.is("participant", "pso", "operator") && [
        "generation",
        ["Generation", over("market", generationTab)],
      ],
    session.is("operator") && has_market && ["scenarios", ["Scenarios", scenariosTab]],
    ["emc", ["EMC history", over("emc", pricesTab)]],
  ];
  const kept = query.tab === "emc" ? {} : { first: query.first, last: query.last };
  return [
    heading("Analysis", !has_market && !sources.length && noMarketYet()),
    await tabs(Object.fromEntries(sections.filter(Boolean)), (tab) => tab !== "emc" && kept),
  ];
}
