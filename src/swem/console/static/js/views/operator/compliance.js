// Lists offers that were changed after gate closure, and standing offers that are missing.

import { exact, ranges, serviceName, whole, words } from "../../format.js";
import { badge, panels } from "../../ui/parts.js";
import { column, figure, pagedTable, periodColumn, prose } from "../../ui/table.js";
import { reasons } from "../common.js";

export function complianceTab() {
  return panels(
    pagedTable({
      title: "Gate-closure report",
      note: "Changes inside the gate are accepted, and reported for surveillance (10.4.3).",
      source: () => ["gate-closure", {}],
      none: "No offer has been changed inside the gate.",
      columns: [
        periodColumn(),
        column("Participant", "participant"),
        column("Facility", "facility"),
        column("Service", "service", serviceName),
        figure("Minutes before", "minutes_before", whole),
        figure("Was, MW", "previous_mw", exact),
        figure("Now, MW", "offered_mw", exact),
        column("Prices", (each) =>
          each.prices_kept ? "Prices kept" : badge("Prices changed", "warn"),
        ),
        prose("Exceptions that may apply", (each) =>
          each.exceptions.length ? reasons(each.exceptions) : badge("No exception", "bad"),
        ),
      ],
    }),
    pagedTable({
      title: "Missing standing offers",
      source: () => ["missing-offers", {}],
      none: "Every facility has the standing offers that it must have.",
      columns: [
        column("Participant", "participant"),
        column("Facility", "facility"),
        column("Service", "service", serviceName),
        column("Weekday", "weekday", words),
        column("Periods", "periods", ranges),
        column("Clause", "clause"),
      ],
    }),
  );
}
