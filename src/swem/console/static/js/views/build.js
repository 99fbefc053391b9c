// Build: from a template workbook to a simulated market or a game, with no terminal.

import { get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, moment, whole } from "../format.js";
import { keepFresh, readStatus } from "../live.js";
import { link } from "../router.js";
import { confirmed } from "../ui/confirm.js";
import { field, form, submitButton } from "../ui/form.js";
import { jobNotice, jobTracker, progressBar } from "../ui/job.js";
import { box } from "../ui/panel.js";
import { failure, heading, list, notice, panels, row, stack } from "../ui/parts.js";
import { column, prose, table } from "../ui/table.js";
import { readOptions, readOptionValues, requireWithinLimit } from "../ui/upload.js";
import { scenarioPanel } from "./scenario-form.js";

const WORKBOOKS = ".xlsx,.xlsm,.xlsb,.xls,.ods";
const LANDINGS = { simulation: "results", game: "game" };

function findingsTable(label, findings) {
  const hasPlaces = findings.some((each) => each.sheet);
  const columns = [
    hasPlaces && column("Sheet", "sheet", (sheet) => sheet ?? ""),
    hasPlaces && column("Cell", (each) => each.cell ?? (each.row ? `Row ${each.row}` : "")),
    prose("Problem", "text"),
  ];
  return h("div", { class: "long" }, table(label, columns, findings));
}

const days = ({ first_day: first, last_day: last }) =>
  first === last ? `on ${day(first)}` : `from ${day(first)} to ${day(last)}`;
const isRun = (job) => job?.kind in LANDINGS;
const folded = (label, content, open) =>
  h("details", { open }, h("summary", {}, label), stack(content));

/** Returns `draw(...inputs)`, which refills an element only when its inputs have changed. */
function whenChanged(element, content) {
  let shown;
  return (...inputs) => {
    const digest = JSON.stringify(inputs);
    if (digest !== shown) fill(element, content(...inputs));
    shown = digest;
  };
}

function templatePanel() {
  const button = (label, example, properties) =>
    h(
      "button",
      { ...properties, onclick: () => section.download("build/template", { example }) },
      label,
    );
  const section = box(
    { title: "1. Fill in a workbook", width: "half" },
    h(
      "p",
      {},
      "A market is a workbook with a sheet for each table. The template runs as it is: five units and two days of demand. Replace its rows with your own, in any spreadsheet. Its first sheet explains every column.",
    ),
    row(
      button("Download the template", "starter", { class: "primary" }),
      button("A larger example, with a network", "demo"),
    ),
  );
  return section;
}

function uploadPanel(send) {
  const file = h("input", { type: "file", accept: WORKBOOKS, required: true });
  const [button, current] = [submitButton("Upload and check"), stack()];
  async function upload(values) {
    const [chosen] = file.files;
    requireWithinLimit([chosen]);
    await send("build/workbook", chosen, { name: chosen.name, ...readOptionValues(values) });
    file.value = ""; // The browser must read the file again once it has been edited.
  }
  const section = box(
    { title: "2. Upload it", width: "half" },
    form([field("Workbook", file), readOptions(), row(button)], upload),
    current,
  );
  const drawCurrent = whenChanged(current, (workbook) => {
    if (!workbook) return null;
    const onclick = () => section.download("build/workbook");
    const name = h("button", { class: "link name", onclick }, workbook.name);
    return h("p", { class: "muted" }, name, ` was uploaded on ${moment(workbook.uploaded_at)}.`);
  });
  section.draw = ({ workbook, job }) => {
    button.disabled = job?.state === "running";
    drawCurrent(workbook);
  };
  return section;
}

function checkFindings(check) {
  const { errors, warnings, notes, contents } = check;
  const size = contents && [
    count(contents.facilities.length, "facility", "facilities"),
    count(contents.nodes.length, "node"),
    `and ${count(contents.periods, "half-hour period")} ${days(contents)}`,
  ];
  return [
    errors.length
      ? [
          h(
            "div",
            { class: "notice bad", role: "alert" },
            `The workbook has ${count(errors.length, "error")}. Correct it in your spreadsheet, and upload it again.`,
          ),
          findingsTable("Errors", errors),
        ]
      : notice("good", `The workbook has no errors. It describes ${size.join(", ")}.`),
    warnings.length > 0 &&
      folded(
        `${count(warnings.length, "warning")}: the market can run, but these look like mistakes`,
        findingsTable("Warnings", warnings),
        !errors.length,
      ),
    notes.length > 0 &&
      folded("How the sheets were read", h("div", { class: "prose" }, list(notes))),
  ];
}

function checkPanel(send) {
  const [progress, body] = [progressBar(() => send("build/cancel", {})), stack()];
  const section = box({ title: "3. Check" }, progress, body);
  const drawBody = whenChanged(body, (check, job) => [
    !check && jobNotice(job, "The check", "Upload the workbook again."),
    check && checkFindings(check),
  ]);
  section.draw = ({ workbook, check, job }) => {
    const own = job?.kind === "check" ? job : null;
    section.hidden = !workbook;
    progress.show(own, "Checking the workbook");
    drawBody(check, own?.state === "running" ? null : own);
  };
  return section;
}

function runPanel(send) {
  const progress = progressBar(() => send("build/cancel", {}));
  const [about, outcome, trouble] = [h("p"), stack(), stack()];
  let state;

  async function start(mode) {
    fill(trouble);
    try {
      const { replaces } = await get("build");
      const title = "Replace the market that is here?";
      if (replaces.length && !(await confirmed(title, list(replaces), "Replace"))) return;
      await send("build/run", { mode });
    } catch (error) {
      fill(trouble, failure(error));
    }
  }
  const buttons = [
    h("button", { class: "primary", onclick: () => start("simulation") }, "Run to the end"),
    h("button", { onclick: () => start("game") }, "Open for a game"),
  ];
  const section = box({ title: "5. Run" }, about, row(buttons), progress, outcome, trouble);
  const drawOutcome = whenChanged(outcome, (job) => {
    if (job?.state !== "done")
      return jobNotice(job, "The run", "Nothing was replaced. Start it again to resume.");
    const [words, page] =
      job.kind === "game"
        ? ["The game is open.", "Go to the game"]
        : ["The run has ended.", "See the results"];
    return notice("good", `${words} `, h("a", { href: link(LANDINGS[job.kind]) }, page));
  });
  section.draw = (latest) => {
    state = latest;
    const { check, job } = state;
    section.hidden = !check || check.errors.length > 0;
    if (section.hidden) return;
    const { runs, periods } = check.contents;
    about.textContent =
      `A run clears and settles ${count(periods, "period")}` +
      (runs > 1
        ? ` for each of ${whole(runs)} cases: the workbook's own, and its scenarios. `
        : ". ") +
      "A game opens the workbook's own case and trades nothing yet, so that players can make the offers.";
    for (const button of buttons) button.disabled = job?.state === "running";
    const own = isRun(job) ? job : null;
    progress.show(own, own?.kind === "game" ? "Opening the game" : "Running");
    drawOutcome(own?.state === "running" ? null : own);
  };
  return section;
}

export async function buildView() {
  const top = heading("Build", "Describe a market in a spreadsheet, run it, and see its results.");
  const first = await get("build");
  if (first.refusal) return [top, notice("warn", first.refusal)];
  async function send(path, content, query) {
    try {
      track(await post(path, content, query));
    } catch (error) {
      if (error.status === 409) track(await get("build")); // Another tab has started a job.
      throw error;
    }
  }
  const steps = [uploadPanel(send), checkPanel(send), scenarioPanel(send), runPanel(send)];
  const page = panels(templatePanel(), steps);
  let watched; // The id of the run that this page has seen running.

  async function draw(state) {
    const { job } = state;
    for (const step of steps) step.draw(state);
    if (!isRun(job)) return;
    if (job.state === "running") watched = job.id;
    else if (job.state === "done" && job.id === watched) {
      watched = null;
      await readStatus();
      location.hash = link(LANDINGS[job.kind]);
    }
  }
  const track = jobTracker(page, () => get("build"), draw);
  track(first);
  keepFresh(() => page.isConnected && get("build").then(track));
  return [top, page];
}
