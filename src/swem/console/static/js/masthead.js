// Draws the bar above every view: the navigation, the market's time, and who is signed in.

import { fill, h } from "./dom.js";
import { day, moment, words } from "./format.js";
import { market } from "./live.js";
import { home, link } from "./router.js";
import { session, signOut } from "./session.js";
import { isDark, toggleTheme } from "./theme.js";
import { badge } from "./ui/parts.js";

const PHASES = {
  not_open: ["Not open", ""],
  trading: ["Trading", "good"],
  suspended: ["Suspended", "warn"],
  closed: ["Trading ended", ""],
};

export function drawNavigation(views, current) {
  const anchors = [...views]
    .filter(([, view]) => !view.unlisted && (!view.roles || session.is(...view.roles)))
    .filter(([, view]) => view.withoutMarket || market.status?.has_market !== false)
    .filter(([, view]) => !view.isListed || view.isListed())
    .sort(([a], [b]) => (b === home()) - (a === home()))
    .map(([name, view]) =>
      h("a", { href: link(name), "aria-current": name === current && "page" }, view.title),
    );
  fill(document.getElementById("views"), anchors);
}

export function drawClock() {
  const { status, reachable } = market;
  fill(document.getElementById("caveat"), status?.caveat).hidden = !status?.caveat;
  fill(
    document.getElementById("clock"),
    reachable ? status.has_market && badge(...PHASES[status.phase]) : badge("No connection", "bad"),
    status?.now &&
      h(
        "time",
        { datetime: status.now, title: day(status.now) },
        `Market time ${moment(status.now)}`,
      ),
  );
}

export function drawAccount() {
  const { role, participant } = session.caller;
  const theme = h(
    "button",
    { class: "small", "aria-label": "Dark theme", "aria-pressed": String(isDark()) },
    "◐",
  );
  theme.addEventListener("click", () => {
    toggleTheme();
    theme.setAttribute("aria-pressed", isDark());
  });
  fill(
    document.getElementById("account"),
    role === "public"
      ? h("button", { class: "small", onclick: () => location.assign(link("sign-in")) }, "Sign in")
      : [
          badge(participant ?? words(role)),
          h("button", { class: "small", onclick: signOut }, "Sign out"),
        ],
    theme,
  );
}
