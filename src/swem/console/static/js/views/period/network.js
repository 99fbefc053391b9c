import { all } from "../../api.js";
import { networkChart } from "../../charts/network.js";
import { fill, h } from "../../dom.js";
import { mw, percent } from "../../format.js";
import { panel } from "../../ui/panel.js";
import { badge } from "../../ui/parts.js";
import { column, figure, pagedTable } from "../../ui/table.js";

export function networkPanels({ source }) {
  const network = networkChart();
  const names = h("datalist", { id: "node-names" });
  const search = h("input", {
    type: "search",
    list: names.id,
    placeholder: "Find a node",
    "aria-label": "Find a node",
    size: 14,
  });
  search.addEventListener("input", () => network.find(search.value));
  const loading = (line) => (line.congested ? badge("Congested", "bad") : percent(line.loading));
  return [
    panel({
      title: "Network",
      note: "A diagram, not a map. Squares generate; red lines are congested. Drag and zoom.",
      width: "two-thirds",
      controls: [search, names],
      csv: () => source("nodes"),
      load: () => Promise.all([all(...source("nodes")), all(...source("lines"))]),
      draw([nodes, lines]) {
        fill(
          names,
          nodes.map((each) => h("option", { value: each.node })),
        );
        return network.draw(nodes, lines);
      },
    }),
    pagedTable({
      title: "Lines",
      note: "The most heavily loaded first.",
      width: "third",
      size: 12,
      source: () => source("lines"),
      none: "The network has no lines.",
      columns: [
        column("Line", "line"),
        figure("Flow, MW", "flow_mw", mw),
        figure("Loading", loading),
      ],
    }),
  ];
}
