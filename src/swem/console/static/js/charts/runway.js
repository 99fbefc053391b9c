// The runway: each risk is a block as tall as its size and as wide as its chance of failing.

import { exact, money, percent } from "../format.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { legend, tooltip, valueAxis } from "./style.js";

const LABELLED_FROM_PX = 32;

/** Rows are by party, and several parties may share one block. */
function blocksOf(rows, isOwn) {
  const blocks = new Map();
  for (const row of rows.filter((each) => each.size_mwh != null)) {
    const { share = 0, own = false } = blocks.get(row.block) ?? {};
    blocks.set(row.block, { ...row, share: share + row.share, own: own || isOwn(row) });
  }
  let width = 0;
  return [...blocks.values()].map((block) => ({
    ...block,
    from: width,
    to: (width += block.failure_probability * 100),
  }));
}

function series(name, color, blocks) {
  return {
    type: "custom",
    name,
    color,
    encode: { x: [0, 1], y: 2 },
    data: blocks.map((block) => ({ value: [block.from, block.to, block.size_mwh], block })),
    renderItem({ dataIndex }, api) {
      const [left, top] = api.coord([api.value(0), api.value(2)]);
      const [right, bottom] = api.coord([api.value(1), 0]);
      const shape = {
        x: left,
        y: top,
        width: Math.max(0.5, right - left - 1),
        height: bottom - top,
      };
      const text = right - left >= LABELLED_FROM_PX ? percent(blocks[dataIndex].share) : "";
      const textContent = { style: { text, fill: colour("ink"), fontSize: 11 } };
      return {
        type: "rect",
        shape,
        style: { fill: color },
        textContent,
        textConfig: { position: "top" },
      };
    },
  };
}

export function runwayChart() {
  const draw = chart("The runway that shares out the cost of reserve", { size: "tall" });
  return (rows, isOwn) => {
    const blocks = blocksOf(rows, isOwn);
    const kinds = [
      ["This participant's risks", "teal", true],
      ["Others' risks", "slate", false],
    ];
    const axisLabel = {
      formatter: (chance) => `${exact(chance)}%`,
      showMaxLabel: false,
      hideOverlap: true,
      color: colour("muted"),
    };
    return draw(() => ({
      legend: legend(),
      xAxis: valueAxis("", { max: "dataMax", splitLine: { show: false }, axisLabel }),
      yAxis: valueAxis("MWh", { min: 0 }),
      tooltip: tooltip("item", ({ data: { block } }) => [
        block.block,
        ["Size, MWh", money(block.size_mwh)],
        ["Chance of failing", `${exact(block.failure_probability * 100)}%`],
        ["Share of the cost", percent(block.share)],
      ]),
      series: kinds
        .map(([name, tone, own]) =>
          series(
            name,
            colour(tone),
            blocks.filter((block) => block.own === own),
          ),
        )
        .filter((each) => each.data.length),
    }));
  };
}
