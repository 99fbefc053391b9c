// Asks for the market's status every two seconds, and refreshes the view when it has changed.

import { get } from "./api.js";

const EVERY_MS = 2_000;

export const market = { status: null, reachable: true };
let refreshers = [];

/** Runs `refresh` now, and after each change in the market until the view is left. */
export function keepFresh(refresh) {
  refreshers.push(refresh);
  refresh();
}

export function leaveView() {
  refreshers = [];
}

export const refreshView = () => Promise.allSettled(refreshers.map((refresh) => refresh()));

/** Fetches the market's status, and returns whether there is something new to show. */
export async function readStatus() {
  const before = market.reachable && market.status?.revision;
  try {
    Object.assign(market, { status: await get("status"), reachable: true });
  } catch {
    market.reachable = false;
  }
  return market.reachable && market.status.revision !== before;
}

export async function follow(onStatus) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
    if (document.hidden) continue;
    const changed = await readStatus();
    onStatus();
    if (changed) await refreshView();
  }
}
