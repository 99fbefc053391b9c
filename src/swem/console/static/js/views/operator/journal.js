// Lists the journal's entries, and shows one as it was written.

import { get } from "../../api.js";
import { fill, h } from "../../dom.js";
import { whole, words } from "../../format.js";
import { field, numberInput, select } from "../../ui/form.js";
import { box } from "../../ui/panel.js";
import { empty, failure, panels } from "../../ui/parts.js";
import { column, figure, opener, pagedTable } from "../../ui/table.js";

const CHANNELS = ["offers", "bids", "pso", "metering", "operator", "clock", "results"];
const MAX_CHARACTERS_SHOWN = 100_000;

function indented(payload) {
  try {
    return JSON.stringify(JSON.parse(payload), null, 2);
  } catch {
    return payload; // The journal keeps what arrived, whether or not it is valid JSON.
  }
}

function entryDetail(entry) {
  const text = indented(entry.payload);
  return [
    h("h3", {}, `Position ${whole(entry.position)}`),
    h("pre", { tabindex: 0 }, text.slice(0, MAX_CHARACTERS_SHOWN)),
    text.length > MAX_CHARACTERS_SHOWN &&
      h(
        "p",
        { class: "muted" },
        `This is cut short. The whole entry is at /api/v1/journal/${entry.position}.`,
      ),
  ];
}

export function journalTab() {
  const detail = box({ title: "Entry", width: "half" }, empty("Choose an entry to read it."));
  async function open(position) {
    fill(detail.body, await get(`journal/${position}`).then(entryDetail, failure));
    detail.scrollIntoView({ block: "nearest" });
  }
  const channel = select([["", "All"], ...CHANNELS.map((each) => [each, words(each)])], "", {
    onchange: () => entries.restart(),
  });
  const position = numberInput("position", {
    min: 1,
    max: 1e9,
    step: 1,
    onchange: ({ target }) => target.value && open(target.value),
  });
  const entries = pagedTable({
    title: "Journal",
    note: "The latest first.",
    width: "half",
    controls: [field("Channel", channel), field("Open position", position)],
    source: () => ["journal", { channel: channel.value }],
    columns: [
      figure("Position", (each) =>
        opener(whole(each.position), each.position, () => open(each.position)),
      ).by("position"),
      column("Channel", "channel", words),
      column("Event", "event_type", words),
      column("Sender", "sender"),
      figure("Bytes", "bytes", whole),
    ],
  });
  return panels(entries, detail);
}
