// The panel that lists a trading day's published files.

import { h } from "../dom.js";
import { day } from "../format.js";
import { dateInput } from "../ui/dates.js";
import { badge, row } from "../ui/parts.js";
import { column, pagedTable } from "../ui/table.js";

export function publicationsPanel(firstDay) {
  const date = dateInput("Files of", firstDay, () => section.restart());
  const path = () => `publications/${date.date ?? firstDay}`;
  const save = (name) => section.download(`${path()}/${encodeURIComponent(name)}`);
  const file = (each) =>
    each.released
      ? h("button", { class: "link", onclick: () => save(each.name) }, each.name)
      : h("span", { class: "muted" }, each.name);
  const section = pagedTable({
    title: "Publications",
    width: "half",
    size: 8,
    controls: date,
    source: () => [path(), {}],
    columns: [
      column("File", file),
      column("Release", (each) =>
        row(
          !each.public && badge("Not public", "warn"),
          each.released ? "Released" : day(each.release_at),
        ),
      ),
    ],
  });
  return section;
}
