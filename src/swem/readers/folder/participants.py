"""Reads the `participants` and `retailers` tables.

Every owner of a facility and every retailer is registered as a participant, whether or not
`participants` lists it.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from openswem.market.events.fleet import StrategyChosen
from openswem.market.events.registration import ParticipantRegistered, Role
from swem.readers.folder.facilities import Fleet
from swem.readers.folder.model import ONE_RETAILER, Placed
from swem.readers.folder.network_tables import scale_shares
from swem.readers.folder.scanning import Row, Scanner, all_rows, is_unread, names, rows
from swem.readers.tables import REFUSED
from swem.readers.tables.text import normalise

MAX_LIKELY_MARKUP = 2  # a larger markup is probably a percentage, not a share


@dataclass(frozen=True)
class Parties:
    """The participants' registrations and strategies, and each retailer's share of the load."""

    registered: list[Placed[ParticipantRegistered | StrategyChosen]]
    load_shares: dict[str, float]
    accounts: list[str] | None  # None if a table cannot be read


def read_parties(scanner: Scanner, standing_date: date, fleet: Fleet) -> Parties:
    """Register every owner, retailer and listed participant, with its role and strategy."""
    listed = scanner.table("participants")
    retailers = scanner.table("retailers")
    roles: dict[str, Placed[Role]] = {}
    accounts: dict[str, dict[str, None]] = {}
    for facility in fleet.facilities.values():
        owner, account = facility.registration.participant, facility.registration.account
        if facility.kind not in ("import", "load"):
            roles[owner] = Placed("generator", roles.get(owner, facility).place)
        roles.setdefault(owner, Placed("trader", facility.place))
        if account and account != owner:
            accounts.setdefault(owner, {})[account] = None
    further = {account for each in accounts.values() for account in each}
    shares: dict[str, Decimal] = {}
    for row in rows(retailers):
        shares[row["retailer"]] = row["load_share"]
        if row["retailer"] not in further:
            roles.setdefault(row["retailer"], Placed("retailer", row.place))
    titles = {}
    for row in all_rows(listed):
        _check_strategy(row)
    for row in rows(listed):
        name = row["participant"]
        titles[name] = row.get("name", name)
        role = row.get("role", roles[name].value if name in roles else "trader")
        roles[name] = Placed(role, row.place)
    load_shares = scale_shares(scanner, retailers, shares)
    if not load_shares:
        sellers = [name for name, role in roles.items() if role.value == "retailer"]
        buyer = sellers[0] if len(sellers) == 1 else ONE_RETAILER
        roles.setdefault(buyer, Placed("retailer", "the one retailer"))
        load_shares = {buyer: 1.0}
        if listed and len(sellers) > 1 and not retailers and "readings" not in scanner.tables:
            scanner.findings.warnings.append(
                f"{listed.source} has retailers, but no table of retailers gives their shares, so"
                f" {buyer} buys all the load"
            )
    _warn_of_similar_names(scanner, list(roles))
    known = [*roles, *fleet.accounts, *names(listed, "participant"), *names(retailers, "retailer")]
    is_whole = fleet.names is not None and not is_unread(listed) and not is_unread(retailers)
    registered: list[Placed[ParticipantRegistered | StrategyChosen]] = [
        Placed(
            ParticipantRegistered(
                effective_from=standing_date,
                participant=name,
                name=titles.get(name, name),
                role=role.value,
                accounts=tuple(accounts.get(name, ())),
            ),
            role.place,
        )
        for name, role in roles.items()
    ]
    for row in rows(listed):
        if row.get("strategy", "cost") != "cost":
            _warn_of_strategy(scanner, row, fleet)
            chosen = StrategyChosen(
                effective_from=standing_date,
                participant=row["participant"],
                strategy=row["strategy"],
                markup=row.real("markup", 0.0),
            )
            registered.append(Placed(chosen, row.place))
    return Parties(registered, load_shares, known if is_whole else None)


def _check_strategy(row: Row) -> None:
    strategy, markup = row.get("strategy", "cost"), row.get("markup")
    if REFUSED in (strategy, markup):
        return
    if strategy == "markup" and markup is None:
        row.refuse("needs a markup too, as a share of cost such as 0.2 or 20%", "strategy")
    elif strategy != "markup" and markup:
        row.refuse("has no use unless the strategy is markup", "markup")


def _warn_of_strategy(scanner: Scanner, row: Row, fleet: Fleet) -> None:
    """Warn of a strategy that has no effect, or a markup that looks like a percentage."""
    name, strategy, warnings = row["participant"], row["strategy"], scanner.findings.warnings
    own = [each for each in fleet.facilities.values() if each.registration.participant == name]
    if fleet.names is not None and not any(e.costs and e.kind != "storage" for e in own):
        warnings.append(
            f"{row.place}: the strategy {strategy} has no effect, because {name} has no unit with"
            " costs. A unit's `price` is a fixed offer: give it `variable_cost` instead"
        )
    if (markup := row.real("markup", 0.0)) > MAX_LIKELY_MARKUP:
        warnings.append(
            f"{row.place}: a markup of {markup:g} offers at {1 + markup:g} times cost. For"
            f" {markup:g} per cent, write {markup / 100:g} or {markup:g}%"
        )


def _warn_of_similar_names(scanner: Scanner, participants: list[str]) -> None:
    """Warn of participants whose names differ only in letter case or punctuation."""
    seen: dict[str, str] = {}
    for name in participants:
        letters = "".join(filter(str.isalnum, normalise(name)))
        if (twin := seen.setdefault(letters, name)) != name:
            scanner.findings.warnings.append(
                f"{twin!r} and {name!r} are two participants, each with its own settlement"
                " statement; if they are one, use one spelling"
            )
