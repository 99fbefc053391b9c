// The what-if form, which clears the period again with some changes and compares the results.

import { all, post } from "../../api.js";
import { h } from "../../dom.js";
import { money, mw, signed, words } from "../../format.js";
import { session } from "../../session.js";
import {
  field,
  fields,
  form,
  numberInput,
  numberOrNothing,
  select,
  submitButton,
} from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { empty, failure, row, stack } from "../../ui/parts.js";
import { column, figure, table } from "../../ui/table.js";

function changesOf(values) {
  const offers = values.offerer && { [values.offerer]: { price_change: Number(values.markup) } };
  return {
    demand_change_mw: numberOrNothing(values.demand),
    facilities_out: values.facility ? [values.facility] : [],
    lines_out: values.line ? [values.line] : [],
    offers: offers || {},
  };
}

function comparison(title, subject, rows) {
  const shown =
    (key, wrap = (format) => format) =>
    (each) =>
      wrap(each.unit === "MW" ? mw : money)(each[key]);
  const columns = [
    subject,
    column("Unit", "unit"),
    figure("Before", shown("before")).by("before"),
    figure("After", shown("after")).by("after"),
    figure("Change", (each) => h("b", {}, shown("change", signed)(each))).by("change"),
  ];
  return stack(
    h("h3", {}, title),
    rows.length ? table(title, columns, rows) : empty("No schedule changes."),
  );
}

function outcome(rows, save) {
  const measure = column("Measure", (each) => words(each.measure.replace(/_mw$/, "")));
  const schedule = column("Facility", (each) => `${each.facility}, ${each.measure}`);
  const system = rows.filter((each) => !each.facility && (each.before || each.after));
  const moved = rows
    .filter((each) => each.facility && each.change)
    .sort((a, b) => Math.abs(b.change) - Math.abs(a.change));
  return [
    h(
      "div",
      { class: "pair" },
      comparison("Prices and totals", measure, system),
      comparison("Schedules that change", schedule, moved),
    ),
    row(h("button", { type: "button", class: "small", onclick: save }, "Download as CSV")),
  ];
}

export function whatIfPanel({ source }) {
  const choice = (name) => select([["", "None"]], "", { name });
  const [facility, offerer, line] = ["facility", "offerer", "line"].map(choice);
  const fillMenus = (menus, part, key) =>
    all(...source(part)).then(
      (rows) => {
        const names = [...new Set(rows.map((each) => each[key]))].sort();
        for (const menu of menus) menu.append(...names.map((name) => new Option(name, name)));
      },
      (error) => error.status !== 404 && section.body.prepend(failure(error)),
    );
  fillMenus([facility, offerer], "dispatch", "facility");
  if (session.is("operator")) fillMenus([line], "lines", "line");

  const inputs = fields(
    field("Change in demand, MW", numberInput("demand", { placeholder: "0" })),
    field("Facility out", facility),
    session.is("operator") && field("Line out", line),
    field("Reprice the offer of", offerer),
    field("By, $/MWh", numberInput("markup", { placeholder: "0" })),
  );
  async function ask(values) {
    const [path, query] = source("what-if");
    const { items } = await post(path, changesOf(values), { ...query, limit: 10_000 });
    const save = () => section.download(path, { ...query, format: "csv" }, changesOf(values));
    return outcome(items, save);
  }
  const section = box(
    {
      title: "What if",
      note: "Clears this period again with your changes. The market itself is untouched.",
    },
    form([inputs, row(submitButton("Clear again"))], ask),
  );
  return section;
}
