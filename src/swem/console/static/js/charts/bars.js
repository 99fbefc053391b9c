// Bars by facility: what each was scheduled for, and the price at its node.

import { money, mw, serviceName } from "../format.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { categoryAxis, legend, serviceColour, tooltip, valueAxis } from "./style.js";

const MOST_AT_ONCE = { wide: 70, narrow: 16 };

/** Past what fits, the bars scroll. */
function frame(names, unit, narrow) {
  const most = MOST_AT_ONCE[narrow ? "narrow" : "wide"];
  const scrolls = names.length > most;
  const slider = {
    type: "slider",
    bottom: 26,
    height: 14,
    showDetail: false,
    showDataShadow: false,
    brushSelect: false,
  };
  return {
    grid: {
      left: 4,
      right: 10,
      top: 30,
      bottom: scrolls ? 50 : 28,
      outerBoundsMode: "same",
      outerBoundsContain: "axisLabel",
    },
    xAxis: categoryAxis(names, {
      rotate: names.length > most / 8 ? 60 : 0,
      fontSize: 10,
      width: 130,
      overflow: "truncate",
    }),
    yAxis: valueAxis(unit),
    dataZoom: [{ ...slider, show: scrolls, maxValueSpan: most - 1, borderColor: colour("edge") }],
  };
}

/** `rows` have a facility, a service and its MW. */
export function dispatchChart() {
  const draw = chart("Scheduled energy, reserve and regulation by facility", { size: "tall" });
  return (rows) => {
    const facilities = new Map();
    for (const { facility, service, mw: amount } of rows.filter((row) => row.mw)) {
      facilities.set(facility, (facilities.get(facility) ?? new Map()).set(service, amount));
    }
    const energy = (name) => facilities.get(name).get("energy") ?? 0;
    const names = [...facilities.keys()].sort((a, b) => energy(b) - energy(a));
    const others = [...new Set(rows.filter((row) => row.mw).map((row) => row.service))]
      .filter((each) => each !== "energy")
      .sort();
    const bar = (service) => ({
      type: "bar",
      name: serviceName(service),
      stack: "all",
      color: serviceColour(service),
      barMaxWidth: 90,
      data: names.map((name) => facilities.get(name).get(service) ?? null),
    });
    return draw((narrow) => ({
      ...frame(names, "MW", narrow),
      legend: legend(),
      tooltip: tooltip("axis", ({ name }) => [
        name,
        ...[...facilities.get(name)].map(([service, amount]) => [
          `${serviceName(service)}, MW`,
          mw(amount),
        ]),
      ]),
      series: ["energy", ...others].map(bar),
    }));
  };
}

/** `rows` have a facility and its MEP. */
export function energyPriceChart() {
  const draw = chart("The energy price at each facility's node", { size: "tall" });
  return (unsorted, usep) => {
    const rows = unsorted.toSorted((a, b) => b.mep - a.mep);
    return draw((narrow) => {
      const options = frame(
        rows.map((row) => row.facility),
        "$/MWh",
        narrow,
      );
      const label = {
        formatter: () => `USEP ${money(usep)}`,
        position: "insideEndTop",
        color: colour("ink"),
      };
      const markLine = {
        silent: true,
        symbol: "none",
        label,
        lineStyle: { color: colour("orange") },
        data: [{ yAxis: usep }],
      };
      const reach = ({ min, max }) => [
        Math.floor(Math.min(min, usep) - 1),
        Math.ceil(Math.max(max, usep) + 1),
      ];
      return {
        ...options,
        yAxis: {
          ...options.yAxis,
          min: (extent) => reach(extent)[0],
          max: (extent) => reach(extent)[1],
        },
        tooltip: tooltip("axis", ({ name, value }) => [name, ["MEP, $/MWh", money(value)]]),
        series: [
          {
            type: "scatter",
            color: colour("teal"),
            symbolSize: 9,
            data: rows.map((row) => row.mep),
            markLine,
          },
        ],
      };
    });
  };
}
