// Charts of some trading days, period by period: what was cleared, then what is forecast.

import {
  indexOf,
  money,
  mw,
  periodAt,
  periodName,
  serviceName,
  shortDay,
  span,
  startOf,
  words,
} from "../format.js";
import { periodLink } from "../router.js";
import { colour } from "../theme.js";
import { chart } from "../ui/chart.js";
import { categoryAxis, legend, line, serviceColour, tooltip, valueAxis } from "./style.js";

/** The periods from the first day to the last, each with its row of prices or else of forecast. */
export function slotsOf(first, last, prices, forecasts = []) {
  const start = indexOf({ trading_date: first, period: 1 });
  const length = indexOf({ trading_date: last, period: 48 }) - start + 1;
  const slots = Array.from({ length }, (_, place) => periodAt(start + place));
  for (const row of prices) slots[indexOf(row) - start].actual = row;
  for (const row of forecasts) {
    const slot = slots[indexOf(row) - start];
    if (!slot.actual) slot.forecast = row;
  }
  return slots;
}

export function timeAxis(slots, narrow) {
  const every = [4, 8, 12, 24, 48].find((step) => slots.length / step <= (narrow ? 6 : 16)) ?? 48;
  const labels = slots.map((at) =>
    at.period === 1 ? shortDay(at.trading_date) : startOf(at.period),
  );
  return categoryAxis(labels, { interval: every - 1 });
}

export const slotTitle = (slot) => `${periodName(slot)} · ${span(slot.period)}`;

/** Choosing a point in time opens that period. `build` makes the options from the slots. */
function timeline(description, size, build) {
  let slots;
  const onCreate = (instance) =>
    instance.getZr().on("click", ({ offsetX, offsetY, zrByTouch }) => {
      if (zrByTouch || !instance.containPixel("grid", [offsetX, offsetY])) return; // a tap shows the tooltip
      const slot = slots[instance.convertFromPixel("grid", [offsetX, offsetY])[0]];
      if (slot?.actual) location.hash = periodLink(slot);
    });
  const draw = chart(description, { size, onCreate });
  return (latest, ...more) => {
    slots = latest;
    return draw((narrow) => {
      const options = build(slots, ...more);
      const shown = options.series.filter((each) => each.data.some((value) => value != null));
      const names = [...new Set(shown.map((each) => each.name))];
      return { xAxis: timeAxis(slots, narrow), legend: legend(names), ...options };
    });
  };
}

const actual = (slots, key) => slots.map((slot) => slot.actual?.[key] ?? null);
const forecast = (slots, key) => slots.map((slot) => slot.forecast?.[key] ?? null);

/** Shades each run of periods under the temporary price cap. */
function capShading(slots, labelled) {
  const capped = (place) => Boolean(slots[place]?.actual?.tpc_active);
  const data = [];
  slots.forEach((_, place) => {
    if (capped(place) && !capped(place - 1)) data.push([{ xAxis: place }]);
    if (capped(place) && !capped(place + 1)) data.at(-1).push({ xAxis: place });
  });
  const label = {
    show: labelled,
    formatter: "Price cap in effect",
    position: "top",
    color: colour("warn"),
    fontSize: 11,
  };
  return {
    silent: true,
    data,
    label,
    itemStyle: { color: colour("orange"), opacity: 0.09 },
    emphasis: { disabled: true },
  };
}

export const energyChart = () =>
  timeline("USEP, RUSEP and demand by period, with forecasts ahead", "tall", (slots) => ({
    yAxis: [
      valueAxis("$/MWh"),
      valueAxis("MW", {
        position: "right",
        splitLine: { show: false },
        scale: true,
        alignTicks: true,
      }),
    ],
    tooltip: tooltip("axis", ({ dataIndex }) => {
      const slot = slots[dataIndex];
      const row = slot.actual ?? slot.forecast;
      return [
        slotTitle(slot),
        slot.forecast && ["Forecast", words(row.kind)],
        row && ["USEP", money(row.usep)],
        slot.actual && ["RUSEP", money(row.rusep)],
        row && ["Demand, MW", mw(row.demand_mw)],
      ];
    }),
    series: [
      line("USEP", actual(slots, "usep"), colour("teal"), {
        z: 5,
        width: 2.25,
        markArea: capShading(slots, true),
      }),
      line("RUSEP", actual(slots, "rusep"), colour("orange"), { z: 4, width: 1.5 }),
      line("Demand", actual(slots, "demand_mw"), colour("slate"), {
        yAxisIndex: 1,
        step: false,
        width: 1.5,
      }),
      line("USEP", forecast(slots, "usep"), colour("teal"), { dashed: true }),
      line("Demand", forecast(slots, "demand_mw"), colour("slate"), {
        yAxisIndex: 1,
        step: false,
        width: 1.5,
        dashed: true,
      }),
    ],
  }));

/** `services` maps each service to its prices, by period index. */
export const servicesChart = () =>
  timeline("Reserve and regulation prices by period", "", (slots, services) => ({
    yAxis: valueAxis("$/MWh"),
    tooltip: tooltip("axis", ({ dataIndex }) => [
      slotTitle(slots[dataIndex]),
      ...[...services].map(([service, prices]) => [
        serviceName(service),
        money(prices.get(indexOf(slots[dataIndex]))),
      ]),
    ]),
    series: [...services].map(([service, prices]) =>
      line(
        serviceName(service),
        slots.map((slot) => prices.get(indexOf(slot)) ?? null),
        serviceColour(service),
        { width: 1.5 },
      ),
    ),
  }));

export const capChart = () =>
  timeline("The moving average price against its threshold", "", (slots) => ({
    yAxis: valueAxis("$/MWh"),
    tooltip: tooltip("axis", ({ dataIndex }) => {
      const row = slots[dataIndex].actual;
      return [
        slotTitle(slots[dataIndex]),
        ["MAP", money(row?.map)],
        ["Threshold", money(row?.mapt)],
      ];
    }),
    series: [
      line("MAP", actual(slots, "map"), colour("teal"), {
        step: false,
        markArea: capShading(slots, false),
      }),
      line("Threshold", actual(slots, "mapt"), colour("rose"), { dashed: true, width: 1.5 }),
    ],
  }));
