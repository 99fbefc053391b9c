// One facility's offer as a few rows of price and MW, beside a chart of the facility's costs.
// The server judges every offer. This file only collects the rows and draws them.

import { post } from "../../api.js";
import { fill, h } from "../../dom.js";
import { exact, money, mw, percent, words } from "../../format.js";
import { refreshView } from "../../live.js";
import { colour } from "../../theme.js";
import { chart } from "../../ui/chart.js";
import { numberInput, submitButton } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { badge, failure, list, notice, row } from "../../ui/parts.js";
import { dollars, periodAndTime } from "./shared.js";

const MAX_PAIRS = 10; // 5.2.2.4
const MUST_RUN_BELOW = -100; // $/MWh. Lower prices would flatten the chart, so they run off it.

/** Returns the points of a staircase. Storage's charging pairs lie left of zero. */
function staircase(pairs) {
  const filled = pairs.filter((pair) => pair.mw && Number.isFinite(pair.price));
  let reached = filled.reduce((total, pair) => total + Math.min(pair.mw, 0), 0);
  const [x, y] = [[], []];
  for (const pair of filled) {
    x.push(reached, (reached += Math.abs(pair.mw)));
    y.push(pair.price, pair.price);
  }
  return { x, y };
}

function offerFigure(unit, pairs, usep) {
  const [left, right] = [-(unit.max_charge_mw ?? 0), unit.capacity_mw];
  const line = (name, points, style, more) => ({
    ...points,
    ...more,
    name,
    type: "scatter",
    mode: "lines",
    line: style,
    hovertemplate: "$%{y:,.2f}/MWh<extra></extra>",
  });
  const data = [
    unit.marginal_costs &&
      unit.kind !== "storage" &&
      line(
        "Cost",
        staircase(unit.marginal_costs),
        { color: colour("slate"), width: 1.5 },
        { fill: "tozeroy", fillcolor: `${colour("slate")}40` },
      ),
    usep != null &&
      line(
        `USEP ${dollars(usep)}`,
        { x: [left, right], y: [usep, usep] },
        { color: colour("orange"), width: 1.5, dash: "dot" },
      ),
    line("Offer", staircase(pairs), { color: colour("teal"), width: 3 }),
  ].filter(Boolean);
  const own = [...pairs, ...(unit.marginal_costs ?? [])].map((pair) => pair.price);
  const prices = own.filter((price) => price >= MUST_RUN_BELOW);
  // A spike would flatten the offer too, so the legend gives the USEP as a number.
  if (usep != null && Math.abs(usep) <= 4 * Math.max(100, ...prices)) prices.push(usep);
  const [low, high] = [Math.min(0, ...prices), Math.max(10, ...prices)];
  const widest = Math.max(right, ...data.at(-1).x);
  const layout = {
    xaxis: { title: { text: "MW" }, range: [left, 1.02 * widest], fixedrange: true },
    yaxis: { title: { text: "$/MWh" }, range: [1.1 * low, 1.12 * high], fixedrange: true },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  return { data, layout };
}

function describe(unit) {
  const costs = unit.marginal_costs?.map((step) => step.price) ?? [];
  const range = [...new Set([costs[0], costs.at(-1)])].map((each) => `$${money(each)}`);
  return [
    unit.technology ?? words(unit.kind),
    `${exact(unit.capacity_mw)} MW`,
    unit.storage_mwh && `${exact(unit.storage_mwh)} MWh`,
    unit.state_of_charge != null && `${percent(unit.state_of_charge)} full`,
    costs.length ? `cost ${range.join(" to ")}/MWh` : "no costs on record",
    unit.no_load_cost_per_hour > 0 && `no-load ${dollars(unit.no_load_cost_per_hour)}/h`,
    unit.start_cost > 0 && `start ${dollars(unit.start_cost)}`,
    unit.min_stable_load_mw > 0 && `minimum ${exact(unit.min_stable_load_mw)} MW`,
    unit.ramp_up_mw_per_min != null && `ramp ${exact(unit.ramp_up_mw_per_min)} MW/min`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function badges(unit, isEdited) {
  const isOut = unit.status.endsWith("outage");
  const outage = unit.status === "forced_outage" ? "Tripped" : "On outage";
  return [
    isOut &&
      badge(`${outage}${unit.back_in ? `, back in period ${unit.back_in.number}` : ""}`, "bad"),
    !isOut &&
      unit.available_mw < unit.capacity_mw &&
      badge(`${mw(unit.available_mw)} MW available`, "warn"),
    unit.latest_mw != null && badge(`Last dispatch ${mw(unit.latest_mw)} MW`),
    isEdited && badge("Not submitted", "warn"),
    unit.player_offer_from ? badge("Your offer", "good") : badge("Automatic offer"),
  ];
}

/**
 * Returns a facility's panel. Its `update(unit, firstOpen, usep)` shows the latest from the
 * server, and leaves the rows alone while the player has edits that are not yet submitted.
 */
export function offerEditor(facility) {
  let unit, firstOpen, usep;
  let isEdited = false;
  let isSending = false;
  const [facts, status, total] = [h("span"), row(), h("span", { class: "muted" })];
  const [rows, plot] = [h("div", { class: "offer-rows" }), h("div")];
  const [timing, answer] = [h("div", { class: "stack" }), h("div", { "aria-live": "polite" })];
  const draw = chart(`A chart: the offer of ${facility} against its costs`, { size: "offer" });
  const button = (label, onclick) => h("button", { type: "button", onclick }, label);

  const typedPairs = () =>
    [...rows.children].map((each) => {
      const [price, quantity] = each.querySelectorAll("input");
      return { price: price.valueAsNumber, mw: quantity.valueAsNumber };
    });

  function showPairs(pairs) {
    const input = (label, value) =>
      numberInput(null, {
        "aria-label": label,
        value: Number.isFinite(value) && value,
        required: true,
      });
    const remove = (place) => () => edit(typedPairs().toSpliced(place, 1));
    fill(
      rows,
      pairs.map((pair, place) =>
        h(
          "div",
          { class: "offer-row" },
          h("span", { class: "muted" }, place + 1),
          input(`Price of pair ${place + 1}`, pair.price),
          input(`MW of pair ${place + 1}`, pair.mw),
          h(
            "button",
            { type: "button", "aria-label": `Remove pair ${place + 1}`, onclick: remove(place) },
            "×",
          ),
        ),
      ),
    );
  }

  function edit(pairs) {
    if (pairs) showPairs(pairs);
    isEdited = true;
    fill(answer);
    redraw();
  }

  function addPair() {
    const pairs = typedPairs();
    const offered = pairs.reduce((sum, pair) => sum + (pair.mw > 0 ? pair.mw : 0), 0);
    const spare = Math.floor(10 * (unit.capacity_mw - offered) + 1e-6) / 10;
    edit([...pairs, { price: NaN, mw: spare > 0 ? spare : NaN }]);
    rows.lastChild.querySelector("input").focus();
  }

  function redraw() {
    const pairs = typedPairs();
    const offered = pairs.reduce((sum, pair) => sum + (pair.mw > 0 ? pair.mw : 0), 0);
    const charging = pairs.reduce((sum, pair) => sum + (pair.mw < 0 ? -pair.mw : 0), 0);
    total.textContent = `${mw(offered)} of ${mw(unit.capacity_mw)} MW offered`;
    if (unit.max_charge_mw)
      total.append(`, and ${mw(charging)} of ${mw(unit.max_charge_mw)} MW bid to charge`);
    total.className = offered > unit.capacity_mw + 1e-6 ? "over" : "muted";
    add.disabled = pairs.length >= MAX_PAIRS;
    atCost.hidden = !unit.pairs_at_cost;
    twoPairs.hidden = !unit.max_charge_mw;
    undo.hidden = !isEdited;
    handBack.hidden = !unit.player_offer_from;
    fill(status, badges(unit, isEdited));
    const drawing = draw(offerFigure(unit, pairs, usep));
    if (!drawing.isConnected) fill(plot, drawing);
  }

  /** Sends the pairs or, given null, hands the facility back to its strategy. */
  async function send(pairs) {
    if (isSending) return;
    isSending = true;
    try {
      const { first } = await post("game/offers", { facility, pairs });
      const from = `from ${periodAndTime(first)}.`;
      if (!pairs) fill(answer, notice("good", `Handed back. The automatic offer applies ${from}`));
      else if (pairs.some((pair) => pair.mw))
        fill(answer, notice("good", `Accepted. It applies ${from}`));
      else fill(answer, notice("warn", `Accepted. ${facility} offers no energy at all ${from}`));
      isEdited = false;
      await refreshView();
    } catch (error) {
      const isRejected = error.status === 422;
      const hint = pairs?.some((pair) => pair.mw === 0)
        ? " To offer less, remove a pair. With no pairs, it is off."
        : "";
      const rejection = `Rejected, so the earlier offer still applies.${hint}`;
      fill(answer, isRejected ? notice("bad", rejection, list(error.faults)) : failure(error));
      answer.scrollIntoView({ block: "nearest" });
    } finally {
      isSending = false;
    }
  }

  function discardEdits() {
    isEdited = false;
    fill(answer);
    showPairs(unit.pairs);
    redraw();
  }

  function onsubmit(event) {
    event.preventDefault();
    send(typedPairs());
  }

  const add = button("Add a pair", addPair);
  const atCost = button("Fill in at cost", () => edit(unit.pairs_at_cost));
  const twoPairs = button("Start with two pairs", () =>
    edit([-unit.max_charge_mw, unit.capacity_mw].map((each) => ({ price: NaN, mw: each }))),
  );
  const undo = button("Undo edits", discardEdits);
  const handBack = button("Hand back", () => send(null));
  handBack.title = "Let this facility follow its automatic offer again";
  const controls = h(
    "fieldset",
    { class: "stack" },
    h(
      "div",
      { class: "offer-row muted" },
      ["Pair", "Price, $/MWh", "MW"].map((each) => h("span", {}, each)),
    ),
    rows,
    row(add, atCost, twoPairs, total),
    timing,
    row(submitButton("Submit offer"), undo, handBack),
  );
  const form = h("form", { class: "stack", onsubmit, oninput: () => edit() }, controls, answer);
  const section = box(
    { title: facility, note: facts, controls: status },
    h("div", { class: "offer-editor" }, form, plot),
  );

  section.update = (...latest) => {
    const hasMovedOn = JSON.stringify(firstOpen) !== JSON.stringify(latest[1]);
    [unit, firstOpen, usep] = latest;
    facts.textContent = describe(unit);
    if (hasMovedOn && !isEdited && !isSending) fill(answer);
    fill(
      timing,
      unit.errors.length > 0 &&
        notice(
          "bad",
          "The market now rejects your offer, so the automatic one applies.",
          list(unit.errors),
        ),
      h(
        "p",
        { class: "muted" },
        !unit.player_offer_from &&
          !unit.pairs.length &&
          (unit.min_down_hours
            ? `The automatic offer keeps it off, for at least ${exact(unit.min_down_hours)} h after any stop. Your own offer can start it at once. `
            : "The automatic offer is empty in this period. "),
        unit.pairs.some((pair) => pair.mw > 0 && pair.price < MUST_RUN_BELOW) &&
          "A very low price keeps those MW running, and they are still paid the clearing price. ",
        unit.kind === "storage" &&
          "Negative MW charge when the price is below theirs, and positive MW discharge when it is above. Charging comes first. ",
        firstOpen && [
          "An offer submitted now applies from ",
          h("b", {}, periodAndTime(firstOpen)),
          ", until you change it.",
        ],
      ),
    );
    const isShown = JSON.stringify(typedPairs()) === JSON.stringify(unit.pairs);
    if (!isEdited && !isShown) showPairs(unit.pairs);
    redraw();
  };
  return section;
}
