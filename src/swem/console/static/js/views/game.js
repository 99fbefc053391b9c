// The operator's page in a game: the clock, trips, join links and the leaderboard.
// It shows no company's offers, costs or profit, so it can be projected for a class.

import { all, get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { count, money, periodName, span, whole } from "../format.js";
import { keepFresh, market, refreshView } from "../live.js";
import { periodLink } from "../router.js";
import { chartPanel } from "../ui/chart.js";
import { field, fields, form, numberInput, select, submitButton } from "../ui/form.js";
import { box, fresh } from "../ui/panel.js";
import {
  empty,
  failure,
  figures,
  heading,
  notice,
  panels,
  row,
  sentence,
  stack,
} from "../ui/parts.js";
import { companiesPanel } from "./game/companies.js";
import {
  asRow,
  clockFigure,
  leaderboardPanel,
  periodAndTime,
  sharedLoader,
  USEP_NOTE,
} from "./game/shared.js";

const QUICK_ROUND_MS = 400; // Most rounds clear within this, so the page need not wait for its poll.

const checkbox = (label, control) => h("label", { class: "row" }, control, label);

async function latestPrice() {
  const { latest } = market.status;
  return latest && get(`periods/${latest.trading_date}/${latest.period}`).catch(() => null);
}

function headline([state, latest]) {
  const period = (label, at) =>
    at && {
      label,
      value: `Period ${at.number}`,
      note: `${periodName(asRow(at)).split(",")[0]}, ${span(at.number)}`,
    };
  return figures([
    period("Next to trade", state.next_period),
    period("New offers apply from", state.first_open),
    {
      label: "Price (USEP)",
      value: money(latest?.usep),
      unit: "$/MWh",
      note:
        latest && h("a", { href: periodLink(latest) }, `Period ${latest.period}: why this price?`),
    },
    {
      label: "Demand",
      value: whole(latest?.demand_mw),
      unit: "MW",
      tone: latest?.energy_shortfall_mw > 0 && "bad",
      note:
        latest?.energy_shortfall_mw > 0 && `${whole(latest.energy_shortfall_mw)} MW of load shed`,
    },
    clockFigure(state),
  ]);
}

function clockPanel(loadState) {
  let state;
  const periods = numberInput("periods", { value: 1, min: 1, step: 1, required: true });
  const interval = numberInput("interval", {
    value: 60,
    min: 1,
    max: 3600,
    step: 1,
    required: true,
  });
  const [answer, trouble] = [h("div", { "aria-live": "polite" }), h("div")];

  async function order(path, body) {
    fill(answer);
    try {
      await post(`game/${path}`, body);
    } catch (error) {
      fill(answer, error.status === 409 ? notice("warn", sentence(error.message)) : failure(error));
    }
    await refreshView();
    setTimeout(refreshView, QUICK_ROUND_MS);
  }

  /** The second click of a double click does nothing. The server also refuses a repeated step. */
  const button = (label, properties, action) =>
    h("button", { ...properties, onclick: (event) => event.detail < 2 && action() }, label);
  const round = () => ({ periods: periods.valueAsNumber });
  const isValid = (...inputs) => inputs.every((input) => input.reportValidity());
  const step = button("Step", { class: "primary" }, () => {
    if (isValid(periods)) order("step", { first: state.next_period, ...round() });
  });
  const run = button("Run", {}, () => {
    if (isValid(periods, interval))
      order("run", { interval_s: interval.valueAsNumber, ...round() });
  });
  const pause = button("Pause", {}, () => order("pause", {}));
  const gate = h("select", {
    onchange: () => order("settings", { gate_closure_min: Number(gate.value) }),
  });
  const leaderboard = h("input", {
    type: "checkbox",
    onchange: () => order("settings", { has_leaderboard: leaderboard.checked }),
  });
  const gateField = field("Gate closure, fixed by the first step", gate);
  gateField.classList.add("whole");

  function show(latest) {
    const isFirst = !state;
    state = latest;
    const { clock, next_period, last_traded, gate_closure_min, follows_wall_clock } = state;
    const isRunning = clock.interval_s != null;
    if (isFirst) [periods.value, interval.value] = [clock.round_periods, clock.interval_s ?? 60];
    step.disabled = clock.is_trading || !next_period || follows_wall_clock;
    run.disabled = !next_period || follows_wall_clock;
    run.textContent = isRunning ? "Change the pace" : "Run";
    pause.disabled = !isRunning && !clock.is_trading;
    leaderboard.checked = state.has_leaderboard;
    gate.disabled = Boolean(last_traded) || clock.is_trading;
    const names = {
      0: "None: offers count from the next period",
      65: "65 minutes, as in the rules",
    };
    fill(
      gate,
      [...new Set([0, 65, gate_closure_min])].map(
        (each) =>
          new Option(names[each] ?? `${each} minutes`, each, false, each === gate_closure_min),
      ),
    );
    fill(
      trouble,
      clock.error && notice("bad", `The clock paused itself: ${clock.error}.`),
      isRunning &&
        h(
          "p",
          { class: "muted" },
          `Running: ${count(clock.round_periods, "period")} every ${clock.interval_s} s.`,
        ),
      !next_period &&
        !clock.is_trading &&
        notice("good", "The market has ended, and its final statements are due."),
    );
  }

  keepFresh(() => loadState().then(show, () => {})); // the headline reports a failure
  return box(
    {
      title: "Clock",
      note: "Step trades one round now. Run trades a round after each interval.",
      width: "half",
    },
    fields(
      field("Periods in a round", periods),
      field("Seconds between rounds", interval),
      gateField,
    ),
    row(step, run, pause),
    checkbox("Show every player the leaderboard", leaderboard),
    trouble,
    answer,
  );
}

function tripPanel() {
  const unit = select([], null, { name: "facility", required: true });
  const periods = numberInput("periods", { value: 4, min: 1, step: 1, required: true });
  const announce = h("input", { type: "checkbox", name: "announce", checked: true });
  const answer = h("div", { "aria-live": "polite" });

  async function trip({ facility }) {
    const body = { facility, periods: periods.valueAsNumber, is_announced: announce.checked };
    const { first, last } = await post("game/trip", body);
    fill(
      answer,
      notice(
        "good",
        `${facility} is out from ${periodAndTime(first)} to the end of ${periodName(asRow(last))}.`,
      ),
    );
    refreshView();
  }

  async function restore(facility) {
    try {
      const { first } = await post("game/restore", { facility });
      fill(
        answer,
        notice(
          "good",
          `${facility} is available from ${periodAndTime(first)}. Without a player, it stays off for any minimum down time.`,
        ),
      );
    } catch (error) {
      fill(answer, failure(error));
    }
    refreshView();
  }

  function outages(companies) {
    const units = companies.flatMap((company) => company.units);
    const isOut = (each) => each.status.endsWith("outage");
    const chosen = unit.value;
    const option = ({ facility, capacity_mw }) =>
      new Option(`${facility}, ${whole(capacity_mw)} MW`, facility, false, facility === chosen);
    fill(unit, new Option("Choose…", ""), units.filter((each) => !isOut(each)).map(option));
    return units
      .filter(isOut)
      .map(({ facility, status, back_in }) =>
        row(
          `${facility} is on ${status.replace("_", " ")}${back_in ? `, and back in period ${back_in.number}` : ""}.`,
          h("button", { class: "small", onclick: () => restore(facility) }, "Return to service"),
        ),
      );
  }

  return box(
    { title: "Trip a unit", note: "It is out from the next period to be traded.", width: "half" },
    form(
      [
        fields(field("Unit", unit), field("Periods out", periods)),
        checkbox("Announce it to every player", announce),
        row(submitButton("Trip")),
      ],
      trip,
    ),
    fresh(() => all("game/companies"), outages, stack()),
    answer,
  );
}

export function gameView() {
  if (!market.status.game)
    return [
      heading("Game"),
      empty(
        "A game needs a market that is opened and not yet live: see ",
        h("code", {}, "swem open"),
        ".",
      ),
    ];
  const loadState = sharedLoader("game");
  const companies = companiesPanel();
  // Handing out links is the first job, so the list comes first until trading begins.
  keepFresh(() => companies.classList.toggle("first", !market.status.latest));
  const drawing = (part, options) =>
    chartPanel({
      source: () => [`figures/game/${part}`],
      none: "No period has been traded yet.",
      width: "half",
      ...options,
    });
  return [
    heading("Game", "Give each player a link to a company, then step the clock or let it run."),
    fresh(() => Promise.all([loadState(), latestPrice()]), headline, h("div", { class: "game" })),
    panels(
      clockPanel(loadState),
      tripPanel(),
      leaderboardPanel(loadState, ""),
      drawing("price", { title: "Price", note: USEP_NOTE, opensPeriod: true }),
      drawing("demand", { title: "Demand", note: "Dotted: the forecast for the coming periods." }),
      companies,
    ),
  ];
}
