// The parts of a period. Each takes { source, summary, first }, as the view makes it.

import { all } from "../../api.js";
import { dispatchChart, energyPriceChart } from "../../charts/bars.js";
import { stackChart } from "../../charts/stack.js";
import { h } from "../../dom.js";
import { day, serviceName } from "../../format.js";
import { session } from "../../session.js";
import { select } from "../../ui/form.js";
import { box, panel } from "../../ui/panel.js";
import { empty, list } from "../../ui/parts.js";

function clearingPoint(summary, service) {
  if (service === "energy") {
    const [label, price] =
      summary.usep === summary.rusep ? ["USEP", summary.usep] : ["RUSEP", summary.rusep];
    return {
      label,
      price,
      quantity_mw: summary.load_mw + summary.losses_mw - summary.energy_shortfall_mw,
    };
  }
  const { price, requirement_mw, shortfall_mw } = summary.services.find(
    (each) => each.service === service,
  );
  return { label: "Price", price, quantity_mw: requirement_mw - shortfall_mw };
}

export function stackPanel({ source, summary, first }) {
  const draw = stackChart();
  const services = ["energy", ...first.services.map((each) => each.service)].map((each) => [
    each,
    serviceName(each),
  ]);
  const service = select(services, "energy", {
    "aria-label": "Service",
    onchange: () => section.refresh(),
  });
  const offers = () => source("offer-stack", { service: service.value });
  const section = panel({
    title: "Offer stack",
    note: "Cheapest first. Reserve, ramping and the network can hold back a cheap offer.",
    width: "two-thirds",
    controls: service,
    csv: offers,
    load: () => Promise.all([all(...offers()), summary(), service.value]),
    draw: ([blocks, period, chosen]) =>
      blocks.length ? draw(blocks, clearingPoint(period, chosen)) : empty("Nothing was offered."),
  });
  return section;
}

export function withheldStackPanel({ first }) {
  const text = `This day's offers are confidential until ${day(first.offers_published_on)}. They are then published without names (11.2).`;
  return box({ title: "Offer stack" }, empty(text));
}

export function explanationPanel({ source }) {
  const facility = h("select", {
    "aria-label": "Facility to explain",
    hidden: true,
    onchange: () => section.refresh(),
  });
  const explanation = () => source("explanation", { facility: facility.value });
  const section = panel({
    title: "Why this price",
    width: "third",
    controls: facility,
    csv: explanation,
    load: () => all(...explanation()),
    draw(sentences) {
      const said = (name) =>
        sentences.filter((each) => each.section === name).map((each) => each.text);
      const [first, ...others] = new Set(sentences.map((each) => each.section));
      const parts = others.map((name) => [h("h3", {}, name), list(said(name))]);
      return h(
        "div",
        { class: "prose", tabindex: 0 },
        said(first).map((text) => h("p", {}, text)),
        parts,
      );
    },
  });
  if (session.is("operator", "participant")) {
    all(...source("dispatch")).then(
      (rows) => {
        const names = [...new Set(rows.map((each) => each.facility))];
        facility.append(
          new Option("And why a facility…", ""),
          ...names.map((name) => new Option(name, name)),
        );
        facility.hidden = names.length === 0;
      },
      () => {},
    ); // the dispatch panel reports the failure
  }
  return section;
}

export function dispatchPanel({ source }) {
  const draw = dispatchChart();
  return panel({
    title: session.is("participant") ? "Your dispatch" : "Dispatch by unit",
    csv: () => source("dispatch"),
    load: () => all(...source("dispatch")),
    draw: (rows) => (rows.some((each) => each.mw) ? draw(rows) : empty("Nothing was scheduled.")),
  });
}

export function energyPricesPanel({ source, summary }, width) {
  const draw = energyPriceChart();
  return panel({
    title: "Energy price by facility",
    note: "The price at each generator's and importer's market node (9.2.4.5).",
    width,
    csv: () => source("energy-prices"),
    load: () => Promise.all([all(...source("energy-prices")), summary()]),
    draw: ([rows, { usep }]) =>
      rows.length ? draw(rows, usep) : empty("No facility has a price."),
  });
}
