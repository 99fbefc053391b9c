// The Statements tab: totals over any span of days, and the list of settlement statements.
// The reader can open a statement, then one of its charges, and then one of that charge's lines.

import { get } from "../../api.js";
import { fill, h } from "../../dom.js";
import {
  day,
  exact,
  moment,
  money,
  mw,
  precise,
  rate,
  signed,
  span,
  whole,
  words,
} from "../../format.js";
import { link, periodLink, remember } from "../../router.js";
import { chartPanel } from "../../ui/chart.js";
import { box, fresh } from "../../ui/panel.js";
import { badge, figures, panels, row } from "../../ui/parts.js";
import { column, figure, opener, pagedTable, prose } from "../../ui/table.js";
import { coverage, statedDays } from "./stated.js";

const markCurrent = (isChosen) => (each) => ({ "aria-current": isChosen(each) && "true" });

function lineDetail(line, participant, version) {
  const runway = link("participant", {
    participant,
    tab: "runway",
    date: line.trading_date,
    period: line.period,
    version,
  });
  return [
    h(
      "p",
      {},
      [words(line.charge), line.subject, day(line.trading_date), `period ${line.period}`]
        .filter(Boolean)
        .join(", "),
    ),
    figures([
      { label: "Quantity", value: precise(line.quantity), unit: line.unit },
      { label: "× Price", value: rate(line.price) },
      {
        label: "= Amount",
        value: money(line.amount),
        unit: "$",
        note: line.amount < 0 ? "Paid by the account" : "Paid to the account",
      },
    ]),
    line.note && h("p", {}, line.note),
    row(
      line.run_id && ["From the run", h("code", {}, line.run_id)],
      h("a", { href: periodLink(line) }, "Open the period"),
      line.charge === "reserve_debit" && h("a", { href: runway }, "See the runway"),
    ),
  ];
}

function totals(asked) {
  const headline = (each) =>
    figures([
      {
        label: each.amount < 0 ? "Net, paid by the participant" : "Net, paid to the participant",
        value: money(Math.abs(each.amount)),
        unit: "$",
        note: coverage(each),
      },
    ]);
  const summary = fresh(() => get("statement-summary", asked), headline);
  const none = "No statement has been issued for these days.";
  const byCharge = pagedTable({
    title: "Totals",
    note: "From each day's latest statement. A positive amount is paid to the account.",
    width: "half",
    size: 30,
    source: () => ["statement-totals", asked],
    none,
    columns: [
      column("Charge", "charge", words),
      figure("Amount, $", "amount", money),
      figure("MWh", "mwh", mw),
      figure("$/MWh", "price", money),
      column("Account", "account"),
    ],
  });
  const source = () => ["figures/money", asked];
  return [summary, [byCharge, chartPanel({ title: "Over time", width: "half", source, none })]];
}

function statementList(asked, chosen, open) {
  const levels = (each) => ({
    date: each.trading_date,
    account: each.account,
    version: String(each.version),
  });
  const key = ({ date, account, version }) => `${date} ${version} ${account}`;
  return pagedTable({
    title: "Statements",
    note: "Choose one to open it.",
    size: 8,
    source: () => ["statements", asked],
    none: "No statement has been issued for these days.",
    mark: markCurrent((each) => key(levels(each)) === key(chosen)),
    columns: [
      column("Trading date", (each) =>
        opener(day(each.trading_date), key(levels(each)), () =>
          open({ ...levels(each), charge: null }),
        ),
      ).by("trading_date"),
      figure("Amount, $", "amount", money),
      column("Statement", (each) => badge(words(each.kind), each.kind === "final" ? "good" : "")),
      column("Account", "account"),
      figure("Version", "version", whole),
      column("Issued", "issued_at", moment),
      figure("Change, $", "change", signed(money)),
      prose("Why", (each) => [
        each.metered_as_scheduled && badge("Metered as scheduled", "warn"),
        " ",
        each.reason,
        " ",
        each.notes,
      ]),
    ],
  });
}

export async function statementsTab(participant, query) {
  const { range, bar } = await statedDays(participant, query);
  const asked = { participant, ...range };
  const chosen = { ...query };
  const source = (path, more) =>
    chosen.account && [
      path,
      {
        participant,
        trading_date: chosen.date,
        account: chosen.account,
        version: chosen.version,
        ...more,
      },
    ];
  const detail = box({ title: "Line" });
  const print = () => charges.download(...source("statement"));
  const charges = pagedTable({
    title: "Charges",
    width: "third",
    size: 30,
    controls: h("button", { class: "small", onclick: print }, "Printable"),
    source: () => source("statement-charges"),
    mark: markCurrent((each) => each.charge === chosen.charge),
    columns: [
      column("Charge", (each) =>
        opener(words(each.charge), each.charge, () => open({ charge: each.charge })),
      ),
      figure("Amount, $", "amount", money),
    ],
  });
  const lines = pagedTable({
    title: "Lines",
    width: "two-thirds",
    size: 12,
    source: () => chosen.charge && source("statement-lines", { charge: chosen.charge }),
    csv: () => source("statement-lines", { charge: chosen.charge }),
    none: "Choose a charge to see its lines.",
    columns: [
      column("Period", (each) =>
        opener(
          `${each.period} · ${span(each.period)}`,
          `${each.period} ${each.charge} ${each.subject}`,
          () => openLine(each),
        ),
      ).by("period"),
      figure("Amount, $", "amount", money),
      column("Charge", "charge", words),
      column("For", (each) => each.subject || null),
      figure("Quantity", (each) => `${exact(each.quantity)} ${each.unit ?? ""}`).by("quantity"),
      figure("Price", "price", rate),
    ],
  });

  function show() {
    charges.hidden = lines.hidden = !chosen.account;
    detail.hidden = true;
  }
  function open(levels) {
    remember(Object.assign(chosen, levels));
    show();
    if (levels.account) charges.restart().then(() => charges.scrollIntoView({ block: "nearest" }));
    lines.restart();
  }
  function openLine(line) {
    fill(detail.body, lineDetail(line, query.participant, chosen.version));
    detail.hidden = false;
    detail.scrollIntoView({ block: "nearest" });
  }
  show();
  const [summary, overall] = totals(asked);
  return [
    bar,
    summary,
    panels(overall, statementList(asked, chosen, open), charges, lines, detail),
  ];
}
