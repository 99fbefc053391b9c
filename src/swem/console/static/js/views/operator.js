// The Operator view, whose tabs are in operator/.

import { heading, tabs } from "../ui/parts.js";
import { attentionTab } from "./operator/attention.js";
import { complianceTab } from "./operator/compliance.js";
import { journalTab } from "./operator/journal.js";
import { pricesTab } from "./operator/prices.js";
import { runsTab } from "./operator/runs.js";

export async function operatorView(query) {
  return [
    heading("Operator"),
    await tabs({
      attention: ["Attention", attentionTab],
      runs: ["Runs", runsTab],
      prices: ["Prices", () => pricesTab(query)],
      gate: ["Gate closure", complianceTab],
      journal: ["Journal", journalTab],
    }),
  ];
}
