// An offer stack: price against cumulative quantity, with the point at which the market cleared.

import { exact, money, mw } from "../format.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { legend, tooltip, valueAxis } from "./style.js";

const TICKS = [-5000, -100, 0, 10, 30, 100, 300, 1000, 5000];

// Offers run from below zero to thousands, so the scale is logarithmic away from zero, and
// tighter below it, where offers only say "run me".
const squeeze = (value) => (value < 0 ? 0.2 : 1);
const height = (price) => Math.asinh(price / 20) * squeeze(price);
const priceAt = (level) => Math.round(Math.sinh(level / squeeze(level)) * 20);

function bars(name, color, blocks, floor) {
  return {
    type: "custom",
    name,
    color,
    encode: { x: [0, 1], y: 2 },
    data: blocks.map((block) => ({ value: [block.from, block.to, height(block.price)], block })),
    renderItem(_, api) {
      const [left, top] = api.coord([api.value(0), api.value(2)]);
      const [right, bottom] = api.coord([api.value(1), floor]);
      const gap = right - left > 3 ? 0.6 : -0.3;
      const shape = { x: left, y: top, width: right - left - gap, height: bottom - top };
      return { type: "rect", shape, style: { fill: color } };
    },
  };
}

function clearingPoint({ price, quantity_mw, label }, total) {
  const at = [quantity_mw, height(price)];
  const lineStyle = { color: colour("ink"), type: [4, 3], width: 1 };
  return {
    type: "scatter",
    name: "Clearing point",
    color: colour("orange"),
    data: [at],
    z: 5,
    symbolSize: 12,
    itemStyle: { borderColor: colour("surface"), borderWidth: 2, opacity: 1 },
    label: {
      show: true,
      position: [-2, -16],
      align: quantity_mw > total / 3 ? "right" : "left",
      color: colour("ink"),
      fontWeight: 600,
      formatter: () => `${label} ${money(price)} at ${mw(quantity_mw)} MW`,
    },
    markLine: {
      silent: true,
      symbol: "none",
      lineStyle,
      data: [[{ xAxis: 0, yAxis: at[1] }, { coord: at }]],
    },
  };
}

function options(offers, point) {
  let total = 0;
  const blocks = offers.map((offer) => ({ ...offer, from: total, to: (total += offer.mw) }));
  const levels = [0, point.price, ...blocks.map((block) => block.price)].map(height);
  const [lowest, highest] = [
    levels.reduce((a, b) => Math.min(a, b)),
    levels.reduce((a, b) => Math.max(a, b)),
  ];
  const floor = lowest - 0.15;
  const customValues = TICKS.map(height).filter(
    (level) => level >= floor && level <= highest + 0.6,
  );
  const named = blocks.some((block) => block.cleared_mw != null);
  const parts = named
    ? [
        [
          "Scheduled",
          "teal",
          blocks.map((block) => ({ ...block, to: block.from + block.cleared_mw })),
        ],
        [
          "Not scheduled",
          "slate",
          blocks.map((block) => ({ ...block, from: block.from + block.cleared_mw })),
        ],
      ]
    : [["Offered", "slate", blocks]];
  return {
    legend: legend(parts.map(([name]) => name)),
    xAxis: valueAxis("", {
      splitLine: { show: false },
      max: Math.max(total, point.quantity_mw),
      axisLabel: {
        formatter: (amount) => `${exact(amount)} MW`,
        showMaxLabel: false,
        hideOverlap: true,
        color: colour("muted"),
      },
    }),
    yAxis: valueAxis("$/MWh", {
      min: floor,
      max: highest + 0.6,
      axisTick: { show: false, customValues },
      axisLabel: {
        customValues,
        color: colour("muted"),
        hideOverlap: true,
        formatter: (level) => exact(priceAt(level)),
      },
    }),
    tooltip: tooltip(
      "item",
      ({ data: { block } }) =>
        block && [
          block.facility ?? "Offered at this price",
          ["Price, $/MWh", money(block.price)],
          ["Offered, MW", mw(block.mw)],
          named && ["Scheduled, MW", mw(block.cleared_mw)],
        ],
    ),
    series: [
      ...parts.map(([name, tone, each]) =>
        bars(
          name,
          colour(tone),
          each.filter((block) => block.to - block.from > 1e-6),
          floor,
        ),
      ),
      clearingPoint(point, total),
    ],
  };
}

export function stackChart() {
  const draw = chart("The offer stack and the clearing point", { size: "tall" });
  return (offers, point) => draw(() => options(offers, point));
}
