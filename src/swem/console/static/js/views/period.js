// The Period view: one period's prices, and as much of the detail as the reader's role may see.

import { get } from "../api.js";
import { h } from "../dom.js";
import { longDay, money, mw, serviceName, span, words } from "../format.js";
import { market } from "../live.js";
import { change, redraw } from "../router.js";
import { session } from "../session.js";
import { select } from "../ui/form.js";
import { fresh } from "../ui/panel.js";
import {
  badge,
  empty,
  figures,
  heading,
  notice,
  panels,
  row,
  sentence,
  stack,
} from "../ui/parts.js";
import { periodPicker, statusBadge } from "./common.js";
import { networkPanels } from "./period/network.js";
import {
  dispatchPanels,
  energyPricesPanel,
  explanationPanel,
  stackPanel,
  withheldStackPanel,
} from "./period/panels.js";
import { whatIfPanel } from "./period/what-if.js";

function versions(summary) {
  const options = summary.versions.map((each) => [
    each.version,
    `${each.version}: ${words(each.basis)}, USEP ${money(each.usep)}`,
  ]);
  const onchange = ({ target }) =>
    change({ date: summary.trading_date, period: summary.period, version: target.value });
  const text =
    "These prices were revised. Dispatch followed the real-time run; a re-run only sets prices.";
  return notice(
    "warn",
    row(
      text,
      select(options, summary.version, {
        id: "version",
        "aria-label": "Version of the prices",
        onchange,
      }),
    ),
  );
}

function headline(summary) {
  const short = (amount) => amount > 0 && badge(`${mw(amount)} MW short`, "bad");
  const service = (each) => ({
    label: serviceName(each.service),
    value: money(each.price),
    unit: "$/MWh",
    note:
      short(each.shortfall_mw) ||
      (each.requirement_mw != null && `${mw(each.requirement_mw)} MW required`),
  });
  return [
    summary.versions.length > 1 && versions(summary),
    summary.status === "provisional" &&
      notice(
        "warn",
        `These prices are provisional. ${sentence(summary.status_reason || "They may be revised")}`,
      ),
    summary.notes.map((each) => notice("warn", sentence(each))),
    figures([
      {
        label: "Energy price (USEP)",
        value: money(summary.usep),
        unit: "$/MWh",
        note: row(
          statusBadge(summary.status),
          summary.tpc_active && badge("Cap in effect", "warn"),
        ),
      },
      {
        label: "RUSEP",
        value: money(summary.rusep),
        unit: "$/MWh",
        note: "The USEP without the cap",
      },
      {
        label: "Load",
        value: mw(summary.load_mw ?? summary.demand_mw),
        unit: "MW",
        note: short(summary.energy_shortfall_mw) || `Losses ${mw(summary.losses_mw)} MW`,
      },
      ...summary.services.map(service),
      summary.curtailed_mw > 0 && {
        label: "Load curtailment",
        value: money(summary.lcp),
        unit: "$/MWh",
        note: `${mw(summary.curtailed_mw)} MW curtailed`,
      },
    ]),
  ];
}

export async function periodView(query) {
  const { latest } = market.status;
  if (!latest && !query.date) return [heading("Period"), empty("No period has been cleared yet.")];
  const at = {
    trading_date: query.date ?? latest.trading_date,
    period: Number(query.period ?? latest?.period ?? 1),
  };
  /** Returns the [path, query] of one of this period's routes. */
  const source = (part, more) => [
    `periods/${encodeURIComponent(at.trading_date)}/${at.period}${part && `/${part}`}`,
    { version: query.version, ...more },
  ];
  const summary = () => get(...source(""));
  const first = await summary().catch((error) => {
    if (error.status !== 404) throw error;
  });
  const isSameLayout = (data) =>
    data.version === first?.version && data.offers_published === first.offers_published;
  const draw = (data) => (isSameLayout(data) ? headline(data) : redraw());
  const top = fresh(summary, draw, stack());
  const page = [
    heading(
      `Period ${at.period}`,
      `${longDay(at.trading_date)}, ${span(at.period)}`,
      periodPicker(at),
    ),
    top,
  ];
  if (!first) return page;

  const rerunNote =
    first.run_kind === "rerun" ? "This shows the re-run, which was never dispatched. " : "";
  const period = { source, first, rerunNote };
  const seesSystem = session.is("operator", "pso");
  const mayAskWhatIf =
    session.is("operator") || (session.is("participant") && first.offers_published);
  const seesStack = session.is("operator") || first.offers_published;
  return [
    page,
    panels(
      seesStack ? stackPanel(period) : energyPricesPanel(period, "two-thirds"),
      explanationPanel(period),
      seesSystem && networkPanels(period),
      session.is("operator", "pso", "participant") && dispatchPanels(period),
      seesStack ? !seesSystem && energyPricesPanel(period, "") : withheldStackPanel(period),
      mayAskWhatIf && whatIfPanel(period),
      !seesSystem &&
        h(
          "p",
          { class: "muted aside" },
          "The market does not publish the network, its flows or any facility's schedule. The power system operator (PSO) and the operator see them here; a participant sees its own schedule.",
        ),
    ),
  ];
}
