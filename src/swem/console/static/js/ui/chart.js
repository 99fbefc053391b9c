// Draws the server's Plotly figures, and redraws them when their size or the theme changes.

import { get } from "../api.js";
import { h } from "../dom.js";
import { periodLink } from "../router.js";
import { colour } from "../theme.js";
import { panel } from "./panel.js";
import { empty } from "./parts.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
const drawn = new Set();
let library;

function template() {
  const axis = {
    gridcolor: colour("grid"),
    zerolinecolor: colour("edge"),
    automargin: true,
    ticklabelstandoff: 6,
    spikecolor: colour("control-edge"),
    spikethickness: -2,
    title: { standoff: 8 },
  };
  const ink = { color: colour("ink") };
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { bgcolor: colour("surface"), bordercolor: colour("edge"), font: ink },
    xaxis: { ...axis, showgrid: false },
    yaxis: { ...axis, tickformat: ",~f" },
  };
  return { layout, data: { scatter: [{ textfont: ink }] } };
}

/** Returns the period of a time that Plotly gives in Singapore time, as "2025-07-02 16:30". */
function periodOf(time) {
  const [trading_date, clock = "00:00"] = time.split(" ");
  const [hour, minute = 0] = clock.split(":").map(Number);
  return { trading_date, period: 2 * hour + (minute >= 30) + 1 };
}

/** Zooms every other chart over time to the same range as the leader. */
function follow(leader, range) {
  for (const { plot } of drawn) {
    if (plot !== leader && plot.layout?.xaxis?.type === "date")
      Plotly.relayout(plot, range ? { "xaxis.range": [...range] } : { "xaxis.autorange": true });
  }
}

/**
 * Returns `draw(figure)`, which gives the same element each time, so that zoom and hidden series
 * outlast a live update. `onZoom` is called with the days chosen, if the figure is drawn by day.
 */
export function chart(description, { size = "", opensPeriod, onZoom, onChange, config } = {}) {
  const plot = h("div", { role: "img", "aria-label": description });
  const reset = h("button", { class: "small reset", hidden: true, onclick: zoomOut }, "Zoom out");
  const element = h("div", { class: `chart ${size}` }, plot, reset);
  let figure;
  let home; // the vertical range that the figure came with, if any

  function zoomOut() {
    const y = home ? { "yaxis.range": [...home] } : { "yaxis.autorange": true };
    Plotly.relayout(plot, { "xaxis.autorange": true, ...y });
    follow(plot);
  }

  function onRelayout(changes) {
    const { xaxis, meta } = plot.layout;
    const isDragged = "xaxis.range[0]" in changes;
    reset.hidden = Boolean(xaxis.autorange);
    onChange?.(plot);
    if (!isDragged || xaxis.type !== "date") return;
    const [first, last] = xaxis.range.map((time) => periodOf(time).trading_date);
    if (onZoom && meta?.every === "day") onZoom({ first, last });
    else follow(plot, xaxis.range);
  }

  function onClick({ points: [point], event }) {
    const isTap = event.sourceCapabilities?.firesTouchEvents; // A tap shows the tooltip.
    if (opensPeriod && !isTap && plot.layout.meta?.every !== "day")
      location.hash = periodLink(periodOf(point.data.x[point.pointIndex]));
  }

  async function render() {
    await (library ??= import("../../../assets/plotly.min.js"));
    if (!element.isConnected || !element.clientWidth) return;
    const layout = {
      ...figure.layout,
      template: template(),
      width: element.clientWidth,
      height: element.clientHeight,
      margin: { l: 4, r: 12, t: 12, b: 4 },
      uirevision: "kept",
      // A finger must be able to scroll the page.
      ...(matchMedia("(pointer: coarse)").matches && { dragmode: false }),
    };
    await Plotly.react(plot, figure.data, layout, { ...CONFIG, ...config });
    if (!drawn.has(handle)) {
      drawn.add(handle);
      plot.on("plotly_relayout", onRelayout);
      plot.on("plotly_click", onClick);
      plot.on("plotly_doubleclick", () => plot.layout.xaxis.type === "date" && follow(plot));
    }
    onChange?.(plot);
  }

  const watcher = new ResizeObserver(render);
  const handle = { plot, render, watcher };
  return (latest) => {
    figure = latest;
    home = figure.layout.yaxis?.range?.slice();
    watcher.unobserve(element);
    watcher.observe(element); // The observer draws it once it is on the page.
    return element;
  };
}

/** Returns a panel for a figure. `source` gives its [path, query], and `csv` that of its rows. */
export function chartPanel({ source, none = "There is nothing to show.", ...options }) {
  const draw = chart(`A chart: ${options.title}`, options);
  return panel({
    ...options,
    load: () => get(...source()),
    draw: (figure) => (figure.data.length ? draw(figure) : empty(none)),
  });
}

export function disposeCharts() {
  for (const { plot, watcher } of drawn) {
    watcher.disconnect();
    Plotly.purge(plot);
  }
  drawn.clear();
}

addEventListener("themechange", () => drawn.forEach((each) => each.render()));
