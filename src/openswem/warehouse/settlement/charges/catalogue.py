"""Declares every charge that can appear on a settlement statement.

This is the only list of charges. Settlement takes each one's counterparty from here, and refuses to
bill a charge that is not declared. Statements, simulation summaries, what-ifs and the console take
their titles and groupings from here. docs/contributing.md explains how to add a charge.
"""

from dataclasses import dataclass
from typing import Literal

MARKET_OPERATOR, SYSTEM_OPERATOR = "@market_operator", "@system_operator"
UPLIFT_FUND, ROUNDING = "@uplift", "@rounding"

Category = Literal["energy", "services", "uplift", "fee", "compensation", "penalty", "balancing"]


@dataclass(frozen=True)
class Charge:
    """One kind of statement line.

    Attributes
    ----------
    name
        The value in the `charge` column. It is stored in statements, so it can never change.
    category
        The group in which summaries count it. What-ifs leave out penalties.
    description
        What the charge is for, as the console shows it.
    counterparty
        The operator's account that takes the other side. It is None if the charge's lines net to
        zero, or if HEUR and HLCU recover them.
    counterparty_charge
        The charge on the counterparty's line, if it is not this one.
    adds_to_load_cost
        Whether it is part of what a MWh of load costs, in addition to the USEP.
    is_acronym
        Whether its title is its name in capitals.
    """

    name: str
    category: Category
    description: str
    counterparty: str | None = None
    counterparty_charge: str | None = None
    adds_to_load_cost: bool = False
    is_acronym: bool = False


def _compensation(cause: str, description: str) -> Charge:
    name = f"compensation_{cause}"
    return Charge(name, "compensation", description, UPLIFT_FUND, "compensation_paid")


_DECLARED = (
    Charge("energy_credit", "energy", "Energy injected, at the facility's MEP"),
    Charge("energy_debit", "energy", "Energy withdrawn, at the USEP"),
    Charge("bilateral", "energy", "Energy bought or sold under a bilateral contract, at the USEP"),
    Charge("vesting", "energy", "A vesting contract's price, less the holder's spot price"),
    Charge("regulation_credit", "services", "Regulation provided, at the MFP"),
    Charge(
        "regulation_debit",
        "services",
        "The account's share of the cost of regulation, including the share on any generation",
        adds_to_load_cost=True,
    ),
    Charge("reserve_credit", "services", "Reserve provided, at the provider group's MRP"),
    Charge("reserve_debit", "services", "A unit's runway share of the cost of reserve"),
    Charge("curtailment_credit", "services", "Load curtailed, at the LCP"),
    Charge(
        "heur",
        "uplift",
        "The hourly energy uplift: the gap between what suppliers received and what load paid",
        adds_to_load_cost=True,
        is_acronym=True,
    ),
    Charge(
        "hlcu",
        "uplift",
        "The hourly uplift that pays load for curtailing",
        adds_to_load_cost=True,
        is_acronym=True,
    ),
    Charge(
        "meuc",
        "uplift",
        "The monthly uplift, for compensation and other payments",
        UPLIFT_FUND,
        adds_to_load_cost=True,
        is_acronym=True,
    ),
    Charge(
        "market_operator_fee",
        "fee",
        "The market operator's fee",
        MARKET_OPERATOR,
        adds_to_load_cost=True,
    ),
    Charge(
        "system_operator_fee",
        "fee",
        "The system operator's fee",
        SYSTEM_OPERATOR,
        adds_to_load_cost=True,
    ),
    _compensation("minimum_stable_load", "The loss from running at minimum stable load"),
    _compensation("load_shedding", "The profit that was lost because load was shed"),
    _compensation("price_revision", "The loss from a price that was revised below the offer"),
    _compensation("price_cap", "The Authority's award for a loss under the temporary price cap"),
    Charge("deviation_penalty", "penalty", "Ending a period too far off schedule", UPLIFT_FUND),
    Charge("under_consumption_penalty", "penalty", "Consuming less than was bid", UPLIFT_FUND),
    Charge("compensation_paid", "balancing", "The uplift fund's side of all compensation"),
    Charge("unrecovered", "balancing", "The net cost of a period that had no load to charge"),
    Charge("rounding", "balancing", "The cents that rounding leaves over"),
)
CHARGES = {charge.name: charge for charge in _DECLARED}


def charges_in(category: Category) -> list[str]:
    """Return the names of the charges in a category."""
    return [charge.name for charge in CHARGES.values() if charge.category == category]


def charge_title(name: str) -> str:
    """Return a charge's name as a heading, such as "Energy credit" or "HEUR"."""
    is_acronym = name in CHARGES and CHARGES[name].is_acronym
    return name.upper() if is_acronym else name.replace("_", " ").capitalize()
