// Starts the console, and shows the view that the address names.

import { fill, h } from "./dom.js";
import { follow, leaveView, market, readStatus } from "./live.js";
import { drawAccount, drawClock, drawNavigation } from "./masthead.js";
import { here, isPlaying, link } from "./router.js";
import { session } from "./session.js";
import { disposeCharts } from "./ui/chart.js";
import { readDate } from "./ui/dates.js";
import { failure, heading } from "./ui/parts.js";
import { analysisView } from "./views/analysis.js";
import { noMarketYet } from "./views/common.js";
import { gameView } from "./views/game.js";
import { buildView } from "./views/build.js";
import { marketView } from "./views/market.js";
import { operatorView } from "./views/operator.js";
import { participantView } from "./views/participant.js";
import { periodView } from "./views/period.js";
import { playView } from "./views/play.js";
import { referenceView } from "./views/reference.js";
import { resultsView } from "./views/results.js";
import { sendView } from "./views/send.js";
import { identify, signInView } from "./views/sign-in.js";
import { studiesView } from "./views/studies.js";

const OPERATOR = ["operator"];
const SIGNED_IN = ["participant", "pso", "metering", "operator"];
const isFromTables = () => Boolean(market.status?.market_id);

/**
 * The views, by their names in the address. `roles` may open a view, and `withoutMarket` says that
 * it needs no market. It is in the navigation unless it is `unlisted` or `isListed()` is false.
 */
const VIEWS = new Map([
  ["play", { title: "Play", draw: playView, roles: ["participant"], isListed: isPlaying }],
  [
    "game",
    { title: "Game", draw: gameView, roles: ["operator"], isListed: () => market.status?.game },
  ],
  ["results", { title: "Results", draw: resultsView, roles: OPERATOR, isListed: isFromTables }],
  ["market", { title: "Market", draw: marketView }],
  ["period", { title: "Period", draw: periodView }],
  ["analysis", { title: "Analysis", draw: analysisView, withoutMarket: true }],
  [
    "participant",
    { title: "Participant", draw: participantView, roles: ["participant", "operator"] },
  ],
  ["operator", { title: "Operator", draw: operatorView, roles: ["operator"] }],
  ["send", { title: "Send", draw: sendView, roles: ["pso", "metering", "operator"] }],
  [
    "build",
    {
      title: "Build",
      draw: buildView,
      roles: OPERATOR,
      withoutMarket: true,
      isListed: () => !market.status?.has_market || isFromTables(),
    },
  ],
  ["studies", { title: "Studies", draw: studiesView, roles: SIGNED_IN, withoutMarket: true }],
  ["sign-in", { title: "Sign in", draw: signInView, unlisted: true, withoutMarket: true }],
  ["api", { title: "API reference", draw: referenceView, unlisted: true, withoutMarket: true }],
]);

const main = document.getElementById("view");
let latest = 0;
let shownView;
let shownBasis;
let shownMarket;

async function content(view, query) {
  if (!view) return heading("No such page", h("a", { href: link("") }, "Go to the first page"));
  if (market.status?.has_market === false && !view.withoutMarket)
    return heading("No market yet", noMarketYet());
  if (view.roles && !session.is(...view.roles)) return signInView({}, view.roles);
  for (const name of ["date", "first", "last"].filter((each) => each in query)) {
    const date = readDate(query[name]);
    if (!date) return heading("No such date", `In the address, “${query[name]}” is not a date.`);
    query[name] = date;
  }
  return view.draw(query);
}

async function show() {
  const { view: name, query } = here();
  const turn = ++latest;
  [shownBasis, shownMarket] = [viewBasis(), market.status?.market_id];
  leaveView();
  drawNavigation(VIEWS, name);
  drawAccount();
  document.title = `${VIEWS.get(name)?.title ?? "Not found"} · OpenSWEM`;
  const page = await content(VIEWS.get(name), query).catch(failure);
  if (turn !== latest) return;
  const focused = main.contains(document.activeElement) && document.activeElement.id;
  disposeCharts();
  fill(main, page);
  if (shownView && shownView !== name) {
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  } else if (focused) document.getElementById(focused)?.focus();
  shownView = name;
}

document.getElementById("skip").addEventListener("click", () => main.focus());
await Promise.all([readStatus(), identify()]);
drawClock();
addEventListener("hashchange", show);
show();

/** Returns what a view is built on. Panels refresh themselves, but a change here rebuilds it. */
function viewBasis() {
  const { view, query } = here();
  const followsLatest = view === "period" && !query.date;
  return JSON.stringify([
    Boolean(market.status),
    market.status?.first_day,
    session.is("participant") && isPlaying(),
    followsLatest && market.status?.latest,
  ]);
}

follow(() => {
  drawClock();
  const isInUse = document.querySelector(
    "dialog, form:focus-within, form table, .date:focus-within",
  );
  // Nothing of a market that has been replaced may stay on screen. Build and Studies show none.
  const isReplaced = market.status?.market_id !== shownMarket;
  if (["build", "studies"].includes(shownView) && market.status && isReplaced) {
    [shownBasis, shownMarket] = [viewBasis(), market.status.market_id];
    drawNavigation(VIEWS, shownView);
  } else if (isReplaced) {
    document.querySelector("dialog")?.close();
    show();
  } else if (viewBasis() !== shownBasis && !isInUse) show();
});
