// The short form that adds a scenario to an uploaded workbook. docs/scenarios.md has every change.

import { ApiError } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, exact, ranges } from "../format.js";
import { dateInput } from "../ui/dates.js";
import { field, fields, form, numberInput, select, submitButton } from "../ui/form.js";
import { jobNotice, progressBar } from "../ui/job.js";
import { box } from "../ui/panel.js";
import { failure, row, stack } from "../ui/parts.js";
import { PERIODS, describeValue } from "./common.js";

const factor = (percent) => (100 + percent) / 100;
const CHANGE = ["percent", "Change, %", { min: -100, placeholder: "10 or -10" }];

/**
 * The changes that the form offers. An input is [name, label, the properties of its input] or
 * [name, label, the list of names to choose from]. `make` gives the change as a scenario has it.
 * `isTimed` is whether it can be limited to some periods.
 */
const KINDS = {
  demand: {
    label: "Demand is higher or lower",
    inputs: [CHANGE],
    isTimed: true,
    make: ({ percent }) => ({ demand_factor: factor(percent) }),
  },
  facility: {
    label: "A facility is out",
    inputs: [["facility", "Facility", "facilities"]],
    isTimed: true,
    make: ({ facility }) => ({ facilities_out: [facility] }),
  },
  line: {
    label: "A line is out",
    inputs: [["line", "Line", "lines"]],
    isTimed: true,
    make: ({ line }) => ({ lines_out: [line] }),
  },
  fuel: {
    label: "A fuel's price changes",
    inputs: [["fuel", "Fuel", "fuels"], CHANGE],
    make: ({ fuel, percent }) => ({ fuels: { [fuel]: { price_factor: factor(percent) } } }),
  },
  carbon: {
    label: "Carbon has another price",
    inputs: [["price", "Carbon price, $/t", { min: 0 }]],
    make: ({ price }) => ({ carbon_price: price }),
  },
  solar: {
    label: "More solar is installed",
    inputs: [["mw", "At the peak of a clear day, MW", { min: 0 }]],
    make: ({ mw }) => ({ solar_change_mw: mw }),
  },
  offers: {
    label: "A facility's offer prices change",
    inputs: [["facility", "Facility", "facilities"], CHANGE],
    isTimed: true,
    make: ({ facility, percent }) => ({
      offers: { [facility]: { price_factor: factor(percent) } },
    }),
  },
  generator: {
    label: "A new generator is built",
    note: "It offers at one price and has no costs, so total cost and emissions are not compared. For those, add it to the units sheet and run that workbook.",
    inputs: [
      ["id", "Its name", { type: "text" }],
      ["owner", "Owner (optional)", { type: "text", required: false }],
      ["node", "Node", "nodes"],
      ["mw", "Capacity, MW", { min: 0 }],
      ["price", "Offer price, $/MWh", {}],
    ],
    make: ({ id, owner, node, mw, price }) => ({
      new_generators: [{ id, node, energy: [{ price, mw }] }],
      owners: owner ? { [id]: owner } : undefined,
    }),
  },
  strategic: {
    label: "An owner bids strategically",
    inputs: [["owner", "Owner", "owners"]],
    make: ({ owner }) => ({ strategies: { [owner]: "strategic" } }),
  },
  cap: {
    label: "A price cap is imposed",
    inputs: [["price", "Cap, $/MWh", { min: 0 }]],
    isTimed: true,
    make: ({ price }) => ({ price_cap: price }),
  },
};

const byPercent = (factor) =>
  `${exact(Math.abs(factor - 1) * 100)}% ${factor < 1 ? "lower" : "higher"}`;
const perName = (changes, describe) =>
  Object.entries(changes)
    .map(([name, change]) => describe(name, change))
    .join(", ");
const scaled = (what) => (changes) =>
  perName(changes, (name, { price_factor, ...rest }) =>
    price_factor == null || Object.keys(rest).length
      ? `${name}: ${describeValue({ price_factor, ...rest })}`
      : `${name}'s ${what} ${byPercent(price_factor)}`,
  );
const areOut = (names) => `${names.join(", ")} ${names.length === 1 ? "is" : "are"} out`;
const WORDING = {
  demand_factor: (factor) => `Demand is ${byPercent(factor)}`,
  facilities_out: areOut,
  lines_out: areOut,
  fuels: scaled("price is"),
  offers: scaled("offer prices are"),
  carbon_price: (price) => `Carbon costs $${price} a tonne`,
  solar_change_mw: (mw) => `Solar gains ${describeValue(mw)} MW`,
  strategies: (owners) =>
    perName(owners, (name, how) =>
      how === "strategic"
        ? `${name} bids strategically`
        : `${name}'s strategy is ${describeValue(how)}`,
    ),
  new_generators: (units) =>
    units
      .map(({ id, node, energy = [] }) => {
        const blocks = energy.map(({ price, mw }) => `${mw} MW at $${price}/MWh`);
        return `${id} is built at ${node}, and offers ${blocks.join(" and ") || "no energy"}`;
      })
      .join(", "),
  owners: (owners) => perName(owners, (facility, owner) => `${owner} owns ${facility}`),
  price_cap: (price) =>
    price == null ? "There is no price cap" : `Prices are capped at $${price}`,
};

/** Returns a change in words, whether this form or a program made it. */
function describeChange({ trading_date, periods, ...change }) {
  const what = Object.entries(change).map(([key, value]) =>
    Object.hasOwn(WORDING, key) && (value != null || key === "price_cap")
      ? WORDING[key](value)
      : describeValue({ [key]: value }),
  );
  const when = [
    trading_date && `on ${day(trading_date)}`,
    periods && `in periods ${ranges(periods)}`,
  ];
  return [...what, ...when].filter(Boolean).join(", ");
}

/** Returns the controls that limit a change to one day or to some periods of each day. */
function timing() {
  const date = dateInput("Only on (optional)", null);
  const [first, last] = [select(PERIODS, 1), select(PERIODS, 48)];
  function read() {
    const [from, to] = [Number(first.value), Number(last.value)];
    if (to < from) throw new ApiError(422, { detail: "the last period is before the first" });
    const periods = Array.from({ length: to - from + 1 }, (_, place) => from + place);
    return { trading_date: date.date ?? undefined, periods: to - from < 47 ? periods : undefined };
  }
  return { elements: [date, field("From period", first), field("To period", last)], read };
}

/** Returns the controls of one change. Its `read()` gives the change. */
function changeControl(contents, remove) {
  const isPossible = ([, { inputs }]) =>
    inputs.every(([, , source]) => typeof source !== "string" || contents[source].length);
  const options = Object.entries(KINDS)
    .filter(isPossible)
    .map(([key, { label }]) => [key, label]);
  const menu = select(options, "demand", { onchange: show });
  const kindField = field("What changes", menu);
  kindField.classList.add("wide");
  const removal =
    remove && h("button", { type: "button", onclick: () => remove(element) }, "Remove");
  const element = fields();

  function show() {
    const { inputs, isTimed, make, note } = KINDS[menu.value];
    const controls = inputs.map(([, , source]) =>
      typeof source === "string"
        ? select(contents[source].map((each) => [each, each]))
        : numberInput(null, { required: true, ...source }),
    );
    const when = isTimed && timing();
    const hadFocus = document.activeElement === menu;
    const labelled = controls.map((each, place) => field(inputs[place][1], each));
    fill(
      element,
      kindField,
      labelled,
      when && when.elements,
      removal,
      note && h("p", { class: "muted whole" }, note),
    );
    if (hadFocus) menu.focus();
    element.read = () => {
      const values = controls.map((each, place) => [
        inputs[place][0],
        each.type === "number" ? Number(each.value) : each.value.trim(),
      ]);
      return { ...make(Object.fromEntries(values)), ...(when && when.read()) };
    };
  }
  show();
  return element;
}

function scenarioForm(contents, send) {
  const name = h("input", { name: "name", required: true, maxlength: 60, autocomplete: "off" });
  const changes = stack(changeControl(contents));
  const another = () => changes.append(changeControl(contents, (each) => each.remove()));
  const button = submitButton("Add the scenario");
  const element = form(
    [
      fields(field("Scenario's name", name)),
      changes,
      row(button, h("button", { type: "button", onclick: another }, "Add another change to it")),
    ],
    (values) =>
      send("build/scenarios", {
        name: values.name.trim(),
        changes: [...changes.children].map((each) => each.read()),
      }),
  );
  return Object.assign(element, { button });
}

/** `send(path, content)` posts to the API and draws the state that it answers with. */
export function scenarioPanel(send) {
  const [listed, entry, outcome] = [stack(), stack(), stack()];
  const progress = progressBar(() => send("build/cancel", {}));
  const note = "Optional. Each is run beside the workbook's own market, and compared with it.";
  const section = box({ title: "4. Add scenarios", note }, listed, entry, progress, outcome);
  const shown = {};
  const hasChanged = (key, value) => {
    const before = shown[key];
    shown[key] = JSON.stringify(value ?? null);
    return before !== shown[key];
  };

  function item({ name, changes }, isBusy) {
    const onclick = () =>
      send("build/remove-scenario", { name }).catch((error) => fill(outcome, failure(error)));
    return h(
      "li",
      {},
      row(
        h("strong", {}, name),
        h("span", { class: "muted" }, changes.map(describeChange).join(". ")),
        h(
          "button",
          { class: "small", "aria-label": `Remove ${name}`, disabled: isBusy, onclick },
          "Remove",
        ),
      ),
    );
  }
  section.draw = ({ check, scenarios, job }) => {
    const contents = check?.errors.length ? null : check?.contents;
    const isBusy = job?.state === "running";
    const own = job?.kind === "scenario" ? job : null;
    const inWorkbook = contents?.scenarios.filter(
      (name) => !scenarios.some((each) => each.name === name),
    );
    section.hidden = !contents && !scenarios.length;
    if (hasChanged("list", [scenarios, inWorkbook, isBusy]))
      fill(
        listed,
        inWorkbook?.length > 0 &&
          h(
            "p",
            {},
            `The workbook has ${count(inWorkbook.length, "scenario")}: ${inWorkbook.join(", ")}.`,
          ),
        scenarios.length > 0 &&
          h(
            "ul",
            { class: "feed", "aria-label": "Added scenarios" },
            scenarios.map((each) => item(each, isBusy)),
          ),
      );
    // The form is cleared once its scenario has been added, and kept if that was refused.
    if (hasChanged("form", contents)) fill(entry, contents && scenarioForm(contents, send));
    if (contents) entry.firstChild.button.disabled = isBusy;
    progress.show(own, "Checking the scenario");
    if (hasChanged("job", own && [own.id, own.state]))
      fill(outcome, jobNotice(own, "Adding the scenario"));
  };
  return section;
}
