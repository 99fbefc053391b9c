import { heading, tabs } from "../ui/parts.js";
import { complianceTab } from "./operator/compliance.js";
import { journalTab } from "./operator/journal.js";
import { pricesTab } from "./operator/prices.js";
import { runsTab } from "./operator/runs.js";

export async function operatorView() {
  return [
    heading("Operator"),
    await tabs({
      runs: ["Runs", runsTab],
      prices: ["Prices", pricesTab],
      gate: ["Gate closure", complianceTab],
      journal: ["Journal", journalTab],
    }),
  ];
}
