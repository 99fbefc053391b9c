// A participant's own offers, schedules and money. The operator may look at any participant's.

import { all } from "../api.js";
import { words } from "../format.js";
import { change } from "../router.js";
import { session } from "../session.js";
import { field, select } from "../ui/form.js";
import { empty, heading, notice, tabs } from "../ui/parts.js";
import { costsTab } from "./participant/costs.js";
import { capabilityTab, offersTab } from "./participant/offers.js";
import { runwayTab } from "./participant/runway.js";
import { schedulesTab } from "./participant/schedules.js";
import { statementsTab } from "./participant/statements.js";
import { todayTab } from "./participant/today.js";
import { rebuildOnChange } from "./rebuild.js";

export async function participantView(query) {
  const everyone = await rebuildOnChange(() => all("participants"));
  const chosen =
    everyone.find((each) => each.participant === query.participant) ??
    everyone.find((each) => each.role === "generator") ??
    everyone[0];
  if (!chosen)
    return [
      heading("Participant"),
      empty(
        `${session.caller.participant ?? "Nobody"} ${session.is("operator") ? "is" : "is not"} registered in this market.`,
      ),
    ];
  const { participant, name, role, facilities, registered } = chosen;
  const onchange = ({ target }) =>
    change({ participant: target.value, account: null, charge: null });
  const picker = select(
    everyone.map((each) => [each.participant, each.name]),
    participant,
    { id: "participant", onchange },
  );
  const trading = [
    ["today", ["Today", () => todayTab(participant)]],
    ["offers", ["Offers", () => offersTab(participant)]],
    ["schedules", ["Schedules", () => schedulesTab(participant, query)]],
  ];
  const money = [
    ["costs", ["Cost of load", () => costsTab(participant, query)]],
    ["statements", ["Statements", () => statementsTab(participant, query)]],
  ];
  const isBuyer = ["retailer", "market_support"].includes(role) || !facilities.length;
  const sections = [
    ...(isBuyer ? [...money, ...trading] : [...trading, ...money.toReversed()]),
    ["runway", ["Runway", () => runwayTab(participant, query)]],
    session.is("participant") && ["capability", ["Capability", () => capabilityTab(participant)]],
  ];
  const owns = facilities.length === 1 ? "1 facility" : `${facilities.length} facilities`;
  const registration = registered ? facilities.length && owns : "De-registered";
  return [
    heading(
      name,
      [name !== participant && participant, words(role), registration].filter(Boolean).join(" · "),
      session.is("operator") && field("Participant", picker),
    ),
    (query.participant ?? participant) !== participant &&
      notice("warn", `There is no “${query.participant}” that you may see. This is ${name}.`),
    await tabs(Object.fromEntries(sections.filter(Boolean)), () => ({
      participant: query.participant,
    })),
  ];
}
