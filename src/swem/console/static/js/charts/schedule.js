// A day's scheduled energy, stacked by facility.

import { mw, words } from "../format.js";
import { chart } from "../ui/chart.js";
import { legend, seriesColour, tooltip, valueAxis } from "./style.js";
import { slotsOf, slotTitle, timeAxis } from "./timeline.js";

export function scheduleChart() {
  const draw = chart("Scheduled energy by facility and period", { size: "tall" });
  return (day, rows) => {
    const slots = slotsOf(day, day, []);
    const byPeriod = slots.map(({ period }) => rows.filter((row) => row.period === period));
    const bar = (facility, place) => ({
      type: "bar",
      name: facility,
      stack: "all",
      color: seriesColour(place),
      barCategoryGap: "15%",
      data: byPeriod.map((inPeriod) => {
        const row = inPeriod.find((each) => each.facility === facility);
        return row
          ? { value: row.mw, itemStyle: { opacity: row.kind === "real_time" ? 0.9 : 0.4 } }
          : null;
      }),
    });
    return draw((narrow) => ({
      xAxis: timeAxis(slots, narrow),
      yAxis: valueAxis("MW"),
      legend: legend(),
      tooltip: tooltip("axis", ({ dataIndex }) => [
        slotTitle(slots[dataIndex]),
        ["Run", words(byPeriod[dataIndex][0]?.kind)],
        ...byPeriod[dataIndex].map((row) => [row.facility, mw(row.mw)]),
      ]),
      series: [...new Set(rows.map((row) => row.facility))].map(bar),
    }));
  };
}
