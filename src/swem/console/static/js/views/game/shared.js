// The parts of a game that the operator's page and the players' pages both show.

import { all, get } from "../../api.js";
import { h } from "../../dom.js";
import { count, periodName, span, whole } from "../../format.js";
import { session } from "../../session.js";
import { panel } from "../../ui/panel.js";
import { empty } from "../../ui/parts.js";

const TICK_MS = 250;
export const USEP_NOTE = "The Uniform Singapore Energy Price (USEP), which all load pays.";

/** The game's routes give a period as { trading_date, number }. */
export const asRow = ({ trading_date, number }) => ({ trading_date, period: number });
export const periodAndTime = (period) => `${periodName(asRow(period))} (${span(period.number)})`;

export const dollars = (amount) =>
  amount == null ? "–" : `${Math.round(amount) < 0 ? "−" : ""}$${whole(Math.abs(amount))}`;

/** Returns a loader that makes one request for all the panels that ask at the same time. */
export function sharedLoader(path) {
  let pending;
  return () => (pending ??= get(path).finally(() => (pending = null)));
}

/** Returns an element that counts down from so many seconds for as long as it is on the page. */
function countdown(seconds) {
  const end = performance.now() + 1000 * seconds;
  const left = () => `${Math.max(0, Math.ceil((end - performance.now()) / 1000))} s`;
  const element = h("span", { role: "timer" }, left());
  const timer = setInterval(() => {
    if (element.isConnected) element.textContent = left();
    else clearInterval(timer);
  }, TICK_MS);
  return element;
}

/** Returns the headline figure that says what the clock is doing. */
export function clockFigure({ clock, next_period, periods_left, follows_wall_clock }) {
  const note = `${count(periods_left, "period")} left`;
  if (clock.is_trading) return { label: "Clock", value: "Clearing…", note };
  if (!next_period) return { label: "Clock", value: "Ended", note: "Every period is traded" };
  if (follows_wall_clock) return { label: "Clock", value: "Live", note };
  if (clock.next_round_in_s == null) return { label: "Clock", value: "Paused", note };
  return { label: "Next round in", value: countdown(clock.next_round_in_s), note, tone: "good" };
}

function ranking(standings) {
  const largest = Math.max(...standings.map((each) => Math.abs(each.amount)), 1);
  const entry = ({ rank, participant, name, amount }) => {
    const bar = h("span", { class: `bar ${amount < 0 ? "loss" : ""}` });
    bar.style.width = `${(100 * Math.abs(amount)) / largest}%`;
    return h(
      "li",
      { "aria-current": participant === session.caller.participant && "true" },
      h("span", { class: "muted" }, rank),
      h("span", {}, name),
      h("b", {}, dollars(amount)),
      bar,
    );
  };
  return h("ol", { class: "ranking" }, standings.map(entry));
}

/** Returns the leaderboard's panel, which stays hidden until the operator turns it on. */
export function leaderboardPanel(loadState, width) {
  const section = panel({
    title: "Leaderboard",
    width,
    csv: () => ["game/leaderboard", {}],
    load: async () => ((await loadState()).has_leaderboard ? all("game/leaderboard") : null),
    draw(standings) {
      section.hidden = !standings;
      if (!standings?.length) return empty("No period has been traded yet.");
      const by = (measure) => standings.filter((each) => each.measure === measure);
      return [
        ["profit", "Profit so far."],
        ["revenue", "Revenue so far, of the companies that have no costs on record."],
      ].map(
        ([measure, caption]) =>
          by(measure).length > 0 && [h("p", { class: "muted" }, caption), ranking(by(measure))],
      );
    },
  });
  section.hidden = true;
  return section;
}
