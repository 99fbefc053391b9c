// The look that all charts share.

import { h } from "../dom.js";
import { exact } from "../format.js";
import { colour } from "../theme.js";

const SERIES = ["teal", "blue", "violet", "rose", "orange", "slate"];
const SERVICES = {
  energy: "teal",
  "reserve:contingency": "blue",
  "reserve:primary": "violet",
  regulation: "orange",
  curtailment: "rose",
};

export const serviceColour = (service) => colour(SERVICES[service] ?? "slate");
export const seriesColour = (place) => colour(SERIES[place % SERIES.length]);

export function valueAxis(name, more = {}) {
  return {
    type: "value",
    name,
    nameTextStyle: { color: colour("muted") },
    axisLine: { show: false },
    axisTick: { show: false },
    axisLabel: { color: colour("muted"), formatter: exact, hideOverlap: true },
    splitLine: { lineStyle: { color: colour("grid") } },
    ...more,
  };
}

export function categoryAxis(data, axisLabel = {}) {
  return {
    type: "category",
    data,
    axisLine: { lineStyle: { color: colour("edge") } },
    axisTick: { show: false },
    axisLabel: { color: colour("muted"), hideOverlap: true, ...axisLabel },
  };
}

export function legend(data) {
  const muted = colour("muted");
  return {
    data,
    type: "scroll",
    bottom: 0,
    icon: "roundRect",
    itemWidth: 12,
    itemHeight: 4,
    itemGap: 14,
    textStyle: { color: muted },
    pageTextStyle: { color: muted },
    pageIconColor: muted,
    pageIconSize: 10,
  };
}

/**
 * `describe` gives [title, ...[label, value]] for what the pointer is on, or nothing. The tooltip
 * is built as elements, because ECharts would take a string for markup.
 */
export function tooltip(trigger, describe) {
  return {
    trigger,
    confine: true,
    backgroundColor: colour("surface"),
    borderColor: colour("edge"),
    textStyle: { color: colour("ink"), fontSize: 12 },
    formatter(pointed) {
      const [title, ...lines] = describe(Array.isArray(pointed) ? pointed[0] : pointed) ?? [];
      const cells = lines
        .filter(Boolean)
        .map(([label, value]) => [h("span", {}, label), h("b", {}, value)]);
      return title ? h("div", { class: "tooltip" }, h("strong", {}, title), cells) : "";
    },
  };
}

export function line(name, data, color, { dashed = false, width = 2, ...more } = {}) {
  const lineStyle = { width, type: dashed ? [4, 3] : "solid" };
  return { type: "line", name, data, color, step: "middle", showSymbol: false, lineStyle, ...more };
}
