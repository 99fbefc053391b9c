// A player's page in a game: its profit so far, an offer to edit for each facility, and results.

import { fill, h } from "../dom.js";
import { money, mw, span, whole } from "../format.js";
import { keepFresh, market } from "../live.js";
import { periodLink } from "../router.js";
import { chartPanel } from "../ui/chart.js";
import { fresh, panel } from "../ui/panel.js";
import { empty, figures, heading, notice, panels } from "../ui/parts.js";
import { column, figure, pagedTable, periodColumn, table } from "../ui/table.js";
import { offerEditor } from "./game/offer-editor.js";
import {
  asRow,
  clockFigure,
  dollars,
  leaderboardPanel,
  sharedLoader,
  USEP_NOTE,
} from "./game/shared.js";

const NOTHING_YET = "No period has been traded yet.";

function headline([state, desk, { revenue, profit, latest, units }]) {
  const hasCosts = desk.units.some((unit) => unit.marginal_costs);
  const key = hasCosts ? "profit" : "revenue";
  const isPartial = hasCosts && units.some((unit) => unit.profit == null);
  const open = desk.first_open && asRow(desk.first_open);

  return [
    figures([
      {
        label: hasCosts ? "Profit so far" : "Revenue so far",
        value: dollars(hasCosts ? (profit ?? 0) : revenue),
        tone: profit && (profit > 0 ? "good" : "bad"),
        note: isPartial
          ? "Of your facilities that have costs"
          : latest && `${dollars(latest[key])} in period ${latest.period}`,
      },
      {
        label: "Your dispatch",
        value: mw(latest?.mw),
        unit: "MW",
        note: latest ? `In period ${latest.period}, ${span(latest.period)}` : "Nothing traded yet",
      },
      {
        label: "Price (USEP)",
        value: money(latest?.usep),
        unit: "$/MWh",
        note: latest && h("a", { href: periodLink(latest) }, "Why this price?"),
      },
      open && {
        label: "Offers apply from",
        value: `Period ${open.period}`,
        note: `${span(open.period)}, demand ${whole(desk.demand_mw)} MW`,
      },
      clockFigure(state),
    ]),
    !open &&
      notice(
        "good",
        state.next_period
          ? "The gate has closed for every period that is left."
          : "The game has ended.",
      ),
    desk.price_cap != null &&
      open &&
      notice("warn", `The temporary price cap of $${money(desk.price_cap)}/MWh is in effect.`),
    desk.contracted_mw !== 0 &&
      open &&
      notice(
        "",
        `You have ${desk.contracted_mw > 0 ? "sold" : "bought"} ${mw(Math.abs(desk.contracted_mw))} MW under contracts in period ${open.period}. Contracts are settled in your statements, and are not in this profit.`,
      ),
    state.next_period && desk.notices.map((text) => notice("warn", text)),
  ];
}

/** Returns the editors, which outlast each refresh so that nothing being typed is lost. */
function editors(loadDesk, loadScore) {
  const element = panels();
  const shown = new Map();
  let [usep, turn] = [null, 0];
  keepFresh(async () => {
    const ownTurn = ++turn;
    // The headline reports a failure.
    const [desk, score] = await Promise.all(
      [loadDesk(), loadScore()].map((each) => each.catch(() => null)),
    );
    if (!desk || ownTurn !== turn) return;
    element.hidden = !desk.first_open;
    usep = score ? score.latest?.usep : usep;
    const names = desk.units.map((unit) => unit.facility);
    if (String(names) !== String([...shown.keys()])) {
      const sections = names.map((name) => [name, shown.get(name) ?? offerEditor(name)]);
      shown.clear();
      for (const [name, section] of sections) shown.set(name, section);
      fill(element, [...shown.values()]);
    }
    for (const unit of desk.units) shown.get(unit.facility).update(unit, desk.first_open, usep);
  });
  return element;
}

function totals({ units, revenue, cost, profit, statements }) {
  if (!units.length) return empty(NOTHING_YET);
  const format = matchMedia("(max-width: 30rem)").matches ? whole : money; // cents need room
  const columns = [
    column("Facility", "facility"),
    profit != null && figure("Profit, $", "profit", format),
    figure("Revenue, $", "revenue", format),
    profit != null && figure("Cost, $", "cost", format),
  ];
  const sum = units.length > 1 ? [{ facility: "Total", revenue, cost, profit }] : [];
  return [
    table("Totals by facility", columns, [...units, ...sum]),
    statements &&
      h(
        "p",
        { class: "muted" },
        `Your statements come to $${money(statements.net_amount)}: revenue of $${money(statements.revenue)} on their days, and $${money(statements.other_charges)} of other items, such as contracts, compensation, uplifts and fees.`,
      ),
  ];
}

export async function playView() {
  if (market.status.game !== "started")
    return [heading("Play"), empty("The operator has not started a game on this market.")];
  const [loadState, loadDesk, loadScore] = ["game", "game/desk", "game/score"].map(sharedLoader);
  const { name, units } = await loadDesk();
  if (!units.length)
    return [heading(name), empty("This participant has no facility that offers energy.")];
  const hasCosts = units.some((unit) => unit.marginal_costs);
  const drawing = (part, options) =>
    chartPanel({
      source: () => [`figures/game/${part}`],
      none: NOTHING_YET,
      width: "half",
      ...options,
    });
  return [
    heading(
      name,
      "The cheapest offers are dispatched first, and all are paid the clearing price at their node.",
    ),
    fresh(
      () => Promise.all([loadState(), loadDesk(), loadScore()]),
      headline,
      h("div", { class: "stack game" }),
    ),
    editors(loadDesk, loadScore),
    panels(
      drawing("dispatch", { title: "Your dispatch", opensPeriod: true }),
      drawing("profit", { title: "Your running total" }),
      drawing("price", { title: "Price", note: USEP_NOTE, opensPeriod: true }),
      drawing("demand", { title: "Demand", note: "Dotted: the forecast for the coming periods." }),
      leaderboardPanel(loadState, ""),
      panel({
        title: "Totals by facility",
        note: "Revenue is from energy, reserve and regulation. Cost includes no-load and start costs.",
        width: "half",
        load: loadScore,
        draw: totals,
      }),
      pagedTable({
        title: "Results by period",
        width: "half",
        size: 6,
        source: () => ["game/results", {}],
        none: NOTHING_YET,
        columns: [
          periodColumn(),
          hasCosts ? figure("Profit, $", "profit", whole) : figure("Revenue, $", "revenue", whole),
          figure("MW", "mw", mw),
          figure("USEP", "usep", money),
        ],
      }),
    ),
  ];
}
