// The network, coloured by price, with congested lines marked. The server places the nodes.

import { money, mw, percent } from "../format.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { tooltip } from "./style.js";

const NAMED_UP_TO = { wide: 150, narrow: 20 }; // nodes; past this, names appear on zooming in
const ZOOM_FOR_NAMES = 2;

/** In large units, as ECharts rounds lines' ends to whole ones; upright on a narrow screen. */
const placeOf = ({ x, y }, narrow) => (narrow ? [y * 1200, x * 1000] : [x * 1400, y * 1000]);

function nodeItem(node, scale, found, narrow) {
  const [x, y] = placeOf(node, narrow);
  const throughput = Math.max(node.generation_mw, node.load_mw);
  return {
    name: node.node,
    x,
    y,
    value: node.price,
    node,
    symbol: node.generation_mw > 0 ? "roundRect" : "circle",
    symbolSize: scale * (9 + Math.min(13, Math.sqrt(throughput) / 3)),
    ...(node.price == null && { visualMap: false, itemStyle: { color: colour("slate") } }),
    ...(node.node === found && {
      itemStyle: { borderColor: colour("ink"), borderWidth: 3 },
      label: { show: true, fontWeight: 700 },
    }),
  };
}

function lineItem(line, places, scale) {
  const [source, target] =
    line.flow_mw < 0 ? [line.to_node, line.from_node] : [line.from_node, line.to_node];
  const lineStyle = line.congested
    ? { color: colour("bad"), width: 4, opacity: 1 }
    : {
        color: colour("slate"),
        width: scale * (1 + Math.min(2.5, Math.abs(line.flow_mw) / 400)),
        opacity: 0.6,
      };
  const arrow = line.congested && { symbol: ["none", "arrow"], symbolSize: 13 };
  return { source: places.get(source), target: places.get(target), line, lineStyle, ...arrow };
}

function describe({ data: { node, line } }) {
  if (node) {
    return [
      node.node,
      ["Price, $/MWh", money(node.price)],
      ["Generation, MW", mw(node.generation_mw)],
      ["Load, MW", mw(node.load_mw)],
    ];
  }

  return [
    line.line,
    ["Flow, MW", mw(line.flow_mw)],
    ["Rating, MW", mw(line.rating_mw)],
    ["Loading", percent(line.loading)],
  ];
}

function priceScale(nodes) {
  const prices = nodes
    .map((node) => node.price)
    .filter((price) => price != null)
    .sort((a, b) => a - b);
  const [low, high] = [prices[0] ?? 0, prices.at(-1) ?? 0];
  // A spread of a few cents must not look like congestion.
  const margin = Math.max(0, Math.max(1, Math.abs(high) * 0.02) - (high - low)) / 2;
  return {
    min: low - margin,
    max: high + margin,
    text: [`${money(high + margin)} $/MWh`, money(low - margin)],
    orient: "horizontal",
    left: 0,
    bottom: 0,
    itemWidth: 10,
    hoverLink: false,
    backgroundColor: colour("surface"),
    textStyle: { color: colour("muted") },
    inRange: { color: ["heat-low", "heat-middle", "heat-high"].map(colour) },
  };
}

export function networkChart() {
  let instance;
  let current = { nodes: [], lines: [] };
  let zoom = 1;
  let found;
  let upright;
  const named = () =>
    current.nodes.length <= NAMED_UP_TO[upright ? "narrow" : "wide"] || zoom >= ZOOM_FOR_NAMES;

  function onCreate(created) {
    instance = created;
    instance.on("graphroam", (event) => {
      const before = named();
      zoom *= event.zoom ?? 1;
      if (named() !== before)
        instance.setOption({ series: [{ id: "network", label: { show: named() } }] });
    });
  }

  const draw = chart("The network, coloured by price, with congested lines marked", {
    size: "map",
    onCreate,
  });

  function build(narrow) {
    const { nodes, lines } = current;
    upright = narrow;
    const scale = Math.min(1, Math.max(0.5, Math.sqrt((narrow ? 30 : 90) / nodes.length)));
    const places = new Map(nodes.map((node, place) => [node.node, place]));
    const series = {
      id: "network",
      type: "graph",
      layout: "none",
      preserveAspect: true,
      roam: true,
      nodeScaleRatio: 0.2,
      scaleLimit: { min: 0.5, max: 40 },
      left: narrow ? 12 : 36,
      right: narrow ? 12 : 36,
      top: 16,
      bottom: 56,
      label: {
        show: named(),
        position: "bottom",
        distance: 2,
        fontSize: 10,
        color: colour("ink"),
        formatter: ({ name }) => name,
      },
      labelLayout: { hideOverlap: true },
      itemStyle: { borderColor: colour("surface"), borderWidth: scale },
      emphasis: { focus: "adjacency", label: { show: true } },
      data: nodes.map((node) => nodeItem(node, scale, found, narrow)),
      links: lines
        .toSorted((a, b) => b.congested - a.congested)
        .map((line) => lineItem(line, places, scale)),
    };
    return { tooltip: tooltip("item", describe), visualMap: priceScale(nodes), series: [series] };
  }

  return {
    draw(nodes, lines) {
      current = { nodes, lines };
      return draw(build);
    },
    /** Zooms to a node, or out to the whole network if there is none of that name. */
    find(name) {
      const node = current.nodes.find((each) => each.node === name);
      found = node?.node;
      zoom = node ? Math.max(2, Math.sqrt(current.nodes.length) / 5) : 1;
      draw(build);
      instance?.setOption({
        series: [{ id: "network", zoom, center: node ? placeOf(node, upright) : null }],
      });
    },
  };
}
