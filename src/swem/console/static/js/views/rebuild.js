// Panels refresh themselves. This rebuilds a whole view when what it was laid out from changes.

import { keepFresh } from "../live.js";
import { redraw } from "../router.js";

const IN_USE = "dialog, form:focus-within, form table, .date:focus-within";

/** Returns what `load` gives, and draws the view again if a later answer differs. */
export async function rebuildOnChange(load) {
  const { hash } = location;
  const first = await load();
  let isFirstCall = true;
  keepFresh(async () => {
    if (isFirstCall) return void (isFirstCall = false);
    const latest = await load().catch(() => first); // the panels report a failure
    const isSameView = location.hash.split("?")[0] === hash.split("?")[0];
    const hasChanged = JSON.stringify(latest) !== JSON.stringify(first);
    if (hasChanged && isSameView && !document.querySelector(IN_USE)) redraw();
  });
  return first;
}
