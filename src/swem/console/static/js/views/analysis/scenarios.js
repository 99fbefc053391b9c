// Compares the scenarios of a simulated market.

import { get } from "../../api.js";
import { h } from "../../dom.js";
import { box } from "../../ui/panel.js";
import { empty, panels } from "../../ui/parts.js";
import { figurePanel, tablePanel } from "../../ui/report.js";

export async function scenariosTab() {
  const { summary, charts, tables } = await get("scenarios");
  if (!tables.length)
    return empty("This market has no scenarios. Add some on the Build page, or to its folder.");
  const paragraphs = summary.map((each) => h("p", {}, each));
  const [first, ...rest] = tables.map(tablePanel);
  const drawn = charts.map((each) => figurePanel(each, "half"));
  return panels(box({ title: "Findings" }, paragraphs), first, drawn, rest);
}
