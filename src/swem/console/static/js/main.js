// Starts the console, and shows the view that the address names.

import { fill, h } from "./dom.js";
import { follow, leaveView, market, readStatus } from "./live.js";
import { drawAccount, drawClock, drawNavigation } from "./masthead.js";
import { here, link } from "./router.js";
import { session } from "./session.js";
import { disposeCharts } from "./ui/chart.js";
import { failure, heading } from "./ui/parts.js";
import { marketView } from "./views/market.js";
import { operatorView } from "./views/operator.js";
import { participantView } from "./views/participant.js";
import { periodView } from "./views/period.js";
import { referenceView } from "./views/reference.js";
import { sendView } from "./views/send.js";
import { identify, signInView } from "./views/sign-in.js";

const VIEWS = new Map([
  ["market", { title: "Market", draw: marketView, listed: true }],
  ["period", { title: "Period", draw: periodView, listed: true }],
  [
    "participant",
    {
      title: "Participant",
      draw: participantView,
      listed: true,
      roles: ["participant", "operator"],
    },
  ],
  ["operator", { title: "Operator", draw: operatorView, listed: true, roles: ["operator"] }],
  ["send", { title: "Send", draw: sendView, roles: ["pso", "metering", "operator"] }],
  ["sign-in", { title: "Sign in", draw: signInView }],
  ["api", { title: "API reference", draw: referenceView }],
]);

const main = document.getElementById("view");
let latest = 0;
let shownView;
let shownFooting;

async function content(view, query) {
  if (!view) return heading("No such page", h("a", { href: link("market") }, "Go to the market"));
  if (view.roles && !session.is(...view.roles)) return signInView({}, view.roles);
  return view.draw(query);
}

async function show() {
  const { view: name, query } = here();
  const turn = ++latest;
  const focused = main.contains(document.activeElement) && document.activeElement.id;
  shownFooting = footing();
  leaveView();
  drawNavigation(VIEWS, name);
  drawAccount();
  document.title = `${VIEWS.get(name)?.title ?? "Not found"} · OpenSWEM`;
  const page = await content(VIEWS.get(name), query).catch(failure);
  if (turn !== latest) return;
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

/** What the shown view was built on. Its panels refresh themselves; this changing rebuilds it. */
function footing() {
  const { view, query } = here();
  const followsLatest = view === "period" && !query.date;
  return JSON.stringify([
    Boolean(market.status),
    market.status?.first_day,
    followsLatest && market.status?.latest,
  ]);
}

follow(() => {
  drawClock();
  const isInUse = main.querySelector("form:focus-within, form table");
  if (footing() !== shownFooting && !isInUse) show();
});
