// Shows the work that the server does in the background: a progress bar, and how the job ended.

import { fill, h } from "../dom.js";
import { failure, list, notice, row } from "./parts.js";

const POLL_MS = 600;
const RETRY_MS = 2_000;

function duration(seconds) {
  const whole = Math.floor(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

/** Returns a progress bar with a Cancel button. `show(job, label)` updates it in place. */
export function progressBar(cancel) {
  const bar = h("progress", { max: 1, "aria-label": "Progress" });
  const [words, trouble] = [h("span", { class: "muted" }), h("div")];
  const onclick = () => cancel().catch((error) => fill(trouble, failure(error)));
  const button = h("button", { type: "button", onclick }, "Cancel");
  const element = h("div", { class: "progress", hidden: true }, bar, row(words, button), trouble);
  element.show = (job, label) => {
    element.hidden = job?.state !== "running";
    if (element.hidden) return fill(trouble);
    if (job.share) bar.value = job.share;
    else bar.removeAttribute("value");
    const percent = job.share ? `${Math.floor(100 * job.share)}%, ` : "";
    words.textContent = `${label}: ${percent}${duration(job.elapsed_s)}`;
  };
  return element;
}

/** Returns a notice for a job that gave no result. `what` names the job, as in "The run". */
export function jobNotice(job, what, advice = "") {
  if (job?.state === "cancelled") return notice("", `${what} was cancelled. ${advice}`);
  if (job?.state === "interrupted")
    return notice("warn", `${what} stopped when the server did. ${advice}`);
  if (job?.state !== "failed") return null;
  return h("div", { class: "notice bad", role: "alert" }, `${what} failed.`, list(job.errors));
}

/**
 * Returns `track(state)`, which draws a state and then polls `load` for as long as its job runs.
 * Polling outlasts a lost connection, and ends when `element` has left the page.
 */
export function jobTracker(element, load, draw) {
  let [timer, turn] = [null, 0];
  async function poll() {
    const asked = turn;
    if (!element.isConnected) return;
    const state = await load().catch(() => null);
    if (asked !== turn || !element.isConnected) return;
    if (state) track(state);
    else timer = setTimeout(poll, RETRY_MS);
  }
  function track(state) {
    turn += 1;
    clearTimeout(timer);
    if (state.job?.state === "running") timer = setTimeout(poll, POLL_MS);
    draw(state);
  }
  return track;
}
