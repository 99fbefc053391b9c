import { fill, h } from "../../dom.js";
import { mw, percent } from "../../format.js";
import { chartPanel } from "../../ui/chart.js";
import { badge } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";

const PIXELS_FOR_A_NAME = 4_500; // square pixels
const NEIGHBOURHOOD = 2; // in lines' lengths

export function networkPanels({ source, ofRerun }) {
  const names = h("datalist", { id: "node-names" });
  const search = h("input", {
    type: "search",
    list: names.id,
    placeholder: "Find a node",
    "aria-label": "Find a node",
    size: 14,
  });

  /** Nodes are named once few enough are in view. */
  function onChange(plot) {
    const place = plot.data.length - 1;
    const { x, y, ids, mode } = plot.data[place];
    const within = (value, { range: [low, high] }) => low <= value && value <= high;
    const { xaxis, yaxis, width, height } = plot.layout;
    const inView = x.filter((_, n) => within(x[n], xaxis) && within(y[n], yaxis)).length;
    const wanted = inView * PIXELS_FOR_A_NAME <= width * height ? "markers+text" : "markers";
    if (mode !== wanted) Plotly.restyle(plot, { mode: wanted }, [place]);
    if (!names.children.length)
      fill(
        names,
        ids.map((value) => h("option", { value })),
      );
    search.oninput = () => {
      const n = ids.indexOf(search.value);
      const around = (value) => [value - NEIGHBOURHOOD, value + NEIGHBOURHOOD];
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
      note: `${ofRerun}A diagram, not a map. Squares generate; red lines are congested. Drag and zoom.`,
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
      note: `${ofRerun}The most heavily loaded first.`,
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
