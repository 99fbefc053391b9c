// The scenarios that `swem simulate` ran, side by side.

import { get } from "../../api.js";
import { h } from "../../dom.js";
import { exact, fieldName, money, text } from "../../format.js";
import { chart } from "../../ui/chart.js";
import { box } from "../../ui/panel.js";
import { empty, panels } from "../../ui/parts.js";
import { column, figure, table } from "../../ui/table.js";

function tablePanel({ title, columns, rows, total }) {
  const made = columns.map((name, place) => {
    const values = rows.map((row) => row[place]).filter((value) => value != null);
    if (typeof values[0] !== "number")
      return column(fieldName(name), place, (value) => String(text(value)));
    return figure(fieldName(name), place, values.every(Number.isInteger) ? exact : money);
  });
  return box(
    {
      title,
      note: total > rows.length && `The first ${exact(rows.length)} of ${exact(total)} rows.`,
    },
    rows.length ? table(title, made, rows) : empty("None."),
  );
}

export async function scenariosTab() {
  const { summary, charts, tables } = await get("scenarios");
  if (!tables.length)
    return empty("This market has no scenarios. Name some in its folder, and run “swem simulate”.");
  const drawn = ({ title, figure: each }) =>
    box({ title, width: "half" }, chart(`A chart: ${title}`, { size: "tall" })(each));
  const paragraphs = summary.map((each) => h("p", {}, each));
  const [first, ...rest] = tables.map(tablePanel);
  return panels(box({ title: "Findings" }, paragraphs), first, charts.map(drawn), rest);
}
