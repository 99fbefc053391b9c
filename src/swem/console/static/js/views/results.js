// The report on the market as a whole: the same one that `swem simulate` writes.

import { fill } from "../dom.js";
import { market } from "../live.js";
import { empty, failure, heading, stack } from "../ui/parts.js";
import { downloadButtons, getReport, reportView } from "../ui/report.js";

export function resultsView() {
  if (!market.status.latest)
    return [heading("Results"), empty("No period has been traded yet, so there are no results.")];
  const [top, body] = [stack(heading("Results")), stack(empty("Preparing the report…"))];
  body.setAttribute("aria-busy", "true");
  getReport("results")
    .then((report) => {
      fill(top, heading("Results", report.title, downloadButtons("results")));
      fill(body, reportView(report, market.status.caveat));
    })
    .catch((error) => fill(body, failure(error)))
    .finally(() => body.removeAttribute("aria-busy"));
  return [top, body];
}
