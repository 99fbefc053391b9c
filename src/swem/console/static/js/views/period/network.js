// The Period view's network diagram, with its search box, and its table of lines.

import { fill, h } from "../../dom.js";
import { mw, percent } from "../../format.js";
import { chartPanel } from "../../ui/chart.js";
import { badge } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";

const AREA_PER_NAME = 4_500; // in square pixels
const SEARCH_RADIUS = 2; // shown around a node that is found, in typical line lengths

export function networkPanels({ source, rerunNote }) {
  const names = h("datalist", { id: "node-names" });
  const search = h("input", {
    type: "search",
    list: names.id,
    placeholder: "Find a node",
    "aria-label": "Find a node",
    size: 14,
  });

  /** Shows the nodes' names when few enough nodes are in view, and connects the search box. */
  function onChange(plot) {
    const place = plot.data.length - 1;
    const { x, y, ids, mode } = plot.data[place];
    const within = (value, { range: [low, high] }) => low <= value && value <= high;
    const { xaxis, yaxis, width, height } = plot.layout;
    const inView = x.filter((_, n) => within(x[n], xaxis) && within(y[n], yaxis)).length;
    const wanted = inView * AREA_PER_NAME <= width * height ? "markers+text" : "markers";
    if (mode !== wanted) Plotly.restyle(plot, { mode: wanted }, [place]);
    if (!names.children.length)
      fill(
        names,
        ids.map((value) => h("option", { value })),
      );
    search.oninput = () => {
      const n = ids.indexOf(search.value);
      const around = (value) => [value - SEARCH_RADIUS, value + SEARCH_RADIUS];
      const whole = { "xaxis.autorange": true, "yaxis.autorange": true };
      const view = n < 0 ? whole : { "xaxis.range": around(x[n]), "yaxis.range": around(y[n]) };
      Plotly.restyle(plot, { selectedpoints: [n < 0 ? null : [n]] }, [place]);
      Plotly.relayout(plot, view);
    };
  }

  const loading = (line) => (line.congested ? badge("Congested", "bad") : percent(line.loading));
  return [
    chartPanel({
      title: "Network",
      note: `${rerunNote}This is a diagram, not a map. Squares are nodes with generation, and red lines are congested. Drag to pan, and scroll to zoom.`,
      width: "two-thirds",
      size: "map",
      config: { scrollZoom: true },
      controls: [search, names],
      source: () => source("figures/network"),
      csv: () => source("nodes"),
      onChange,
    }),
    pagedTable({
      title: "Lines",
      note: `${rerunNote}The most heavily loaded lines come first.`,
      width: "third",
      size: 12,
      source: () => source("lines"),
      none: "The network has no lines.",
      columns: [
        column("Line", "line"),
        figure("Flow, MW", "flow_mw", mw),
        figure("Loading", loading).by("loading"),
      ],
    }),
  ];
}
