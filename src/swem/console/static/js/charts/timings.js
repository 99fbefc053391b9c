import { seconds, words } from "../format.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { tooltip, valueAxis } from "./style.js";
import { slotTitle, timeAxis } from "./timeline.js";

export function timingsChart() {
  const draw = chart("The solve time of each real-time run");
  const bar = (run) => ({
    value: run.solve_seconds,
    itemStyle: { color: colour(run.late ? "rose" : "teal") },
  });
  return (runs) =>
    draw((narrow) => ({
      grid: {
        left: 4,
        right: 10,
        top: 30,
        bottom: 4,
        outerBoundsMode: "same",
        outerBoundsContain: "axisLabel",
      },
      xAxis: timeAxis(runs, narrow),
      yAxis: valueAxis("Seconds"),
      tooltip: tooltip("axis", ({ dataIndex }) => {
        const run = runs[dataIndex];
        return [
          slotTitle(run),
          ["Solving, s", seconds(run.solve_seconds)],
          ["Outcome", run.late ? "Late" : words(run.status)],
        ];
      }),
      series: [{ type: "bar", barMaxWidth: 24, data: runs.map(bar) }],
    }));
}
