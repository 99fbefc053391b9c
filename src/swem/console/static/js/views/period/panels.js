// The panels of the Period view. Each takes the view's { source, first, rerunNote }: a function
// that gives a route of the period, the period's summary, and a note to show if it was re-run.

import { all } from "../../api.js";
import { h } from "../../dom.js";
import { day, serviceName } from "../../format.js";
import { session } from "../../session.js";
import { chartPanel } from "../../ui/chart.js";
import { select } from "../../ui/form.js";
import { box, panel } from "../../ui/panel.js";
import { empty, list } from "../../ui/parts.js";

export function stackPanel({ source, first, rerunNote }) {
  const services = ["energy", ...first.services.map((each) => each.service)].map((each) => [
    each,
    serviceName(each),
  ]);
  const service = select(services, "energy", {
    "aria-label": "Service",
    onchange: () => section.refresh(),
  });
  const section = chartPanel({
    title: "Offer stack",
    note: `${rerunNote}The cheapest offers come first. Reserve, ramping and the network can hold back a cheap offer.`,
    width: "two-thirds",
    size: "tall",
    controls: service,
    source: () => source("figures/offer-stack", { service: service.value }),
    csv: () => source("offer-stack", { service: service.value }),
    none: "Nothing was offered.",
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
      const textsOf = (name) =>
        sentences.filter((each) => each.section === name).map((each) => each.text);
      const [first, ...others] = new Set(sentences.map((each) => each.section));
      const parts = others.map((name) => [h("h3", {}, name), list(textsOf(name))]);
      return h(
        "div",
        { class: "prose", tabindex: 0 },
        textsOf(first).map((text) => h("p", {}, text)),
        parts,
      );
    },
  });
  if (session.is("operator", "participant")) {
    all(...source("dispatch")).then(
      (rows) => {
        const names = [...new Set(rows.map((each) => each.facility))];
        facility.append(
          new Option("Explain a facility…", ""),
          ...names.map((name) => new Option(name, name)),
        );
        facility.hidden = names.length === 0;
      },
      () => {},
    ); // the dispatch panel reports the failure
  }
  return section;
}

/** Dispatch is always the real-time schedule. A re-run's schedule gets a panel of its own. */
export function dispatchPanels({ source, first, rerunNote }) {
  const drawing = (version, options) =>
    chartPanel({
      size: "tall",
      source: () => source("figures/dispatch", { version }),
      csv: () => source("dispatch", { version }),
      none: "Nothing was scheduled.",
      ...options,
    });
  const title = session.is("participant") ? "Your dispatch" : "Dispatch by unit";
  return [
    drawing(null, { title, note: "The real-time schedule." }),
    rerunNote &&
      drawing(first.version, {
        title: "The re-run's schedule",
        note: "It set the prices, and was never dispatched.",
      }),
  ];
}

export function energyPricesPanel({ source }, width) {
  return chartPanel({
    title: "Energy price by facility",
    note: "The market energy price (MEP) at each generator's and importer's node (9.2.4.5).",
    width,
    size: "tall",
    source: () => source("figures/energy-prices"),
    csv: () => source("energy-prices"),
    none: "No facility has a price.",
  });
}
