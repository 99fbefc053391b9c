// Studies of a reader's own files: a consumer's bill, and the value of a battery.

import { ApiError, get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { field, fields, form, numberInput, numberOrNothing, submitButton } from "../ui/form.js";
import { jobNotice, jobTracker, progressBar } from "../ui/job.js";
import { box } from "../ui/panel.js";
import { failure, heading, panels, row, stack, tabs } from "../ui/parts.js";
import { downloadButtons, getReport, reportView } from "../ui/report.js";
import { readOptions, readOptionValues, requireWithinLimit } from "../ui/upload.js";

const TABLES = ".csv,.txt,.tsv,.xlsx,.xlsm,.xls,.ods,.zip";
const fileInput = (required) =>
  h("input", { type: "file", accept: TABLES, multiple: true, required });
const textInput = (name, placeholder) => h("input", { name, placeholder, autocomplete: "off" });
const textOrNothing = (value) => value.trim() || undefined;

/** Returns a file as the API takes it, with its content in base64. */
function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.onerror = () =>
      reject(new ApiError(422, { detail: `${file.name} cannot be read; choose it again` }));
    reader.readAsDataURL(file);
  });
}

const encodeAll = (input) => Promise.all([...input.files].map(encoded));

function pricesField(label, hasImported) {
  const input = fileInput(!hasImported);
  return [
    input,
    field(label + (hasImported ? " (or leave empty for the imported ones)" : ""), input),
  ];
}

function bill(hasImported) {
  const meters = fileInput(true);
  const [prices, pricesLabel] = pricesField("EMC's WEP or USEP files", hasImported);
  return {
    title: "Price a consumer's readings",
    note: "Gives what half-hourly readings cost at EMC's wholesale price, and compares that with a tariff. The wholesale electricity price (WEP) is what a buyer pays. The Uniform Singapore Energy Price (USEP) is its energy part alone.",
    action: "Work out the bill",
    inputs: [meters, prices],
    controls: [
      h("div", { class: "pair" }, field("Meter readings", meters), pricesLabel),
      fields(
        field("Tariff (optional)", textInput("tariff", "29.9 cents/kWh")),
        field("Off-peak price (optional)", textInput("off_peak", "18 cents/kWh")),
        field("Peak hours (optional)", textInput("peak_hours", "07:00-23:00")),
        field("Peak days (optional)", textInput("peak_days", "mon-fri")),
        field("Only this account (optional)", textInput("account")),
      ),
    ],
    request: async (values) => ({
      meters: await encodeAll(meters),
      prices: await encodeAll(prices),
      ...Object.fromEntries(
        ["tariff", "off_peak", "peak_hours", "peak_days", "account"].map((name) => [
          name,
          textOrNothing(values[name]),
        ]),
      ),
    }),
  };
}

function battery(hasImported) {
  const [prices, pricesLabel] = pricesField("EMC's USEP files", hasImported);
  const number = (name, value, more) => numberInput(name, { value, min: 0, ...more });
  return {
    title: "Value a battery",
    note: "Gives what a battery would have earned at EMC's prices. Add EMC's reserve (MRP) and regulation (MFP) price files to sell those too.",
    action: "Value the battery",
    inputs: [prices],
    controls: [
      pricesLabel,
      fields(
        field("Power, MW", number("mw", 10, { required: true })),
        field("Storage, MWh", number("mwh", 20, { required: true })),
        field(
          "Round-trip efficiency, %",
          number("percent", 88, { required: true, min: 1, max: 100 }),
        ),
        field("Most cycles a day (optional)", number("cycles_per_day")),
        field("Wear cost, $/MWh (optional)", number("wear_cost")),
      ),
    ],
    request: async (values) => ({
      prices: await encodeAll(prices),
      mw: Number(values.mw),
      mwh: Number(values.mwh),
      efficiency: values.percent / 100,
      cycles_per_day: numberOrNothing(values.cycles_per_day),
      wear_cost: numberOrNothing(values.wear_cost),
    }),
  };
}

async function studyTab(name, { title, note, action, inputs, controls, request }) {
  const path = `studies/${name}`;
  const [button, outcome, result] = [submitButton(action), stack(), stack()];
  const progress = progressBar(async () => track(await post(`${path}/cancel`, {})));
  let shown;

  function draw({ job }) {
    progress.show(job, "Working");
    button.disabled = job?.state === "running";
    const key = job && `${job.id} ${job.state}`;
    if (key === shown) return;
    shown = key;
    fill(outcome, jobNotice(job, "The study"));
    fill(result);
    if (job?.state !== "done") return;
    getReport(`${path}/report`).then(
      (report) =>
        key === shown &&
        fill(
          result,
          h(
            "div",
            { class: "heading" },
            h("h2", {}, report.title),
            downloadButtons(`${path}/report`),
          ),
          reportView(report),
        ),
      (error) => fill(result, failure(error)),
    );
  }
  async function submit(values) {
    requireWithinLimit(inputs.flatMap((input) => [...input.files]));
    track(await post(path, await request(values), readOptionValues(values)));
  }
  const content = form([controls, readOptions(), row(button)], submit);
  const track = jobTracker(content, () => get(path), draw);
  track(await get(path));
  return [panels(box({ title, note }, content, progress, outcome)), result];
}

export async function studiesView() {
  const hasImported = (await get("price-sources")).items.some(({ source }) => source === "emc");
  return [
    heading("Studies", "Only you see your files and results. The server does not store them."),
    await tabs({
      bill: ["Bill", () => studyTab("bill", bill(hasImported))],
      battery: ["Battery", () => studyTab("battery", battery(hasImported))],
    }),
  ];
}
