// The address after the # says what is shown, so that any page can be bookmarked or shared.

import { queryString } from "./api.js";
import { market } from "./live.js";
import { session } from "./session.js";

const HOMES = { participant: "participant", pso: "send", metering: "send", operator: "operator" };

export const isPlaying = () => market.status?.game === "started";

/** Returns the name of the reader's first page. */
export function home() {
  if (market.status?.has_market === false) return session.is("operator") ? "build" : "analysis";
  if (session.is("participant") && isPlaying()) return "play";
  const isAboutToOpen = market.status?.game && !market.status.latest;
  if (session.is("operator") && (isPlaying() || isAboutToOpen)) return "game";
  if (session.is("operator") && market.status?.is_simulation) return "results";
  return HOMES[session.caller.role] ?? "market";
}

export function here() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { view: path || home(), query: Object.fromEntries(new URLSearchParams(query)) };
}

export const link = (view, query = {}) => `#/${view}${queryString(query)}`;

export const periodLink = (row) => link("period", { date: row.trading_date, period: row.period });

/** Goes to the same view, with some of its query changed. */
export function change(changes) {
  const { view, query } = here();
  location.hash = link(view, { ...query, ...changes });
}

/** Puts the view's present state in the address, without drawing it again. */
export function remember(query) {
  history.replaceState(null, "", link(here().view, query));
}

export function redraw() {
  dispatchEvent(new Event("hashchange"));
}
