// The operator's list of a game's companies, with a join link for each company's player.

import { all, post } from "../../api.js";
import { fill, h } from "../../dom.js";
import { count, whole } from "../../format.js";
import { confirmed } from "../../ui/confirm.js";
import { field } from "../../ui/form.js";
import { panel } from "../../ui/panel.js";
import { badge, failure, notice, row } from "../../ui/parts.js";

const ADDRESS_KEY = "swem-join-address";
const LOOPBACK = /^https?:\/\/(localhost|127\.[\d.]+|\[::1\])(:|\/|$)/;
const STRATEGIES = {
  cost: "Offers at cost",
  markup: "Offers at cost plus a markup",
  strategic: "Bids strategically",
  fixed_offers: "Keeps its fixed offers",
};

// The server gives each link's secret only once. It is kept until it is hidden or the tab reloads.
const secrets = new Map();

function copy(input, button) {
  input.select();
  // The clipboard API needs HTTPS or localhost, which a classroom's network seldom has.
  if (navigator.clipboard) navigator.clipboard.writeText(input.value).catch(() => {});
  else document.execCommand("copy");
  button.textContent = "Copied";
}

export function companiesPanel() {
  const trouble = h("div", { "aria-live": "polite" });
  const address = h("input", {
    type: "url",
    value: sessionStorage.getItem(ADDRESS_KEY) ?? location.origin,
    oninput() {
      sessionStorage.setItem(ADDRESS_KEY, address.value);
      section.refresh();
    },
  });
  const hide = h("button", { class: "small", onclick: hideLinks }, "Hide the links");
  const busy = new Set(); // the companies that have a request under way

  function hideLinks() {
    secrets.clear();
    section.refresh();
  }

  async function act(action, company) {
    if (busy.has(company.participant)) return;
    busy.add(company.participant);
    fill(trouble);
    try {
      await action(company);
    } catch (error) {
      fill(trouble, failure(error));
    }
    await section.refresh();
    busy.delete(company.participant);
  }

  async function invite({ participant, name, link_id }) {
    const warning = h("p", {}, "Its present link stops working, and its offers stay as they are.");
    if (link_id && !(await confirmed(`Replace the link for ${name}?`, warning, "Replace it")))
      return;
    const link = await post("game/links", { participant });
    secrets.set(link.link_id, link.token);
  }

  async function remove({ participant, name }) {
    const effect =
      "Its link stops working. Its facilities follow their strategy from the first open gate.";
    if (await confirmed(`Remove the player of ${name}?`, h("p", {}, effect), "Remove the player"))
      await post("game/remove-player", { participant });
  }

  function joinLink({ name, link_id }) {
    const value = `${address.value.replace(/\/+$/, "")}/#/sign-in?token=${secrets.get(link_id)}`;
    const input = h("input", { readonly: true, value, "aria-label": `Join link for ${name}` });
    const onclick = ({ target }) => copy(input, target);
    return h("div", { class: "join-link" }, input, h("button", { onclick }, "Copy"));
  }

  function company(each) {
    const played = each.units.filter((unit) => unit.has_player_offer).length;
    const capacity = each.units.reduce((total, unit) => total + unit.capacity_mw, 0);
    const button = (label, action) =>
      h(
        "button",
        {
          class: "small",
          "data-key": `${action.name} ${each.participant}`,
          onclick: () => act(action, each),
        },
        label,
      );
    return h(
      "li",
      { "aria-label": each.name },
      h(
        "div",
        {},
        h("b", {}, each.name),
        h("p", { class: "muted" }, `${count(each.units.length, "unit")}, ${whole(capacity)} MW`),
      ),
      row(
        each.link_id && badge("Has a link", "good"),
        played > 0 && badge(`Player offers ${played} of ${each.units.length}`, "good"),
        played < each.units.length && badge(STRATEGIES[each.strategy] ?? each.strategy),
      ),
      row(
        button(each.link_id ? "New link" : "Make a link", invite),
        (each.link_id || played > 0) && button("Remove player", remove),
      ),
      secrets.has(each.link_id) && joinLink(each),
    );
  }

  const section = panel({
    title: "Companies",
    note: "Send each link to its player alone. A company without a player follows its strategy.",
    controls: [field("Address that players use", address), hide],
    async load() {
      hide.hidden = secrets.size === 0;
      return [await all("game/companies"), [...secrets.keys()], address.value];
    },
    draw: ([companies]) => [
      LOOPBACK.test(address.value) &&
        notice(
          "",
          "Links to this address work only on the server's own machine. For other machines, start the server with ",
          h("code", {}, "--host 0.0.0.0"),
          " and enter its network address above.",
        ),
      trouble,
      h("ul", { class: "companies" }, companies.map(company)),
    ],
  });
  return section;
}
