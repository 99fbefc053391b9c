"""Formats amounts, lists, products and constraints for the sentences of an explanation."""

from collections.abc import Sequence
from string import ascii_lowercase

from openswem.engine.checker.terms import LimitName, Quantity

MAX_NAMED = 4

# The description of each constraint, by clause. {0} is its line, facility, group or zone, and {1}
# is its reserve class.
LIMITS = {
    "D.15.min-output": "{0}'s minimum output",
    "D.15.import-limit": "the import limit of {0}",
    "D.15.export-limit": "the export limit of {0}",
    "D.15.1.3.1": "{0} being switched off",
    "D.15.1.3.2": "{0}'s minimum stable load",
    "D.16.1.3": "the load that node {0} has to shed",
    "D.16.2.1": "the reverse rating of line {0}",
    "D.16.2.2": "the rating of line {0}",
    "D.16.3.1": "the end of line {0}'s loss curve",
    "D.17.1.1": "the {1} needed to cover a trip in {0}",
    "D.17.1.1A": "the {1} needed to cover a trip in {0}",
    "D.17.1.2": "the minimum risk for {1}",
    "D.17.2.3": "{0}'s {1} proportion",
    "D.17.2.4": "{0}'s capacity for energy, regulation and {1} together",
    "D.17.2.4A": "{0}'s capacity for energy, regulation and {1} together",
    "D.17.2.5": "{0}'s {1} envelope at high load",
    "D.17.2.6": "{0}'s {1} envelope at medium load",
    "D.17.2.7": "{0}'s {1} envelope at low load",
    "D.17.2.8.1": "{0} being below its low load for {1}",
    "D.17.2.8.2": "the low load that {0} must reach to give {1}",
    "D.17.3.4": "the requirement for {1}",
    "D.17.3.6": "zone {0}'s limit on curtailment and {1}",
    "D.17.3.7": "the limit on loads' share of {1}",
    "D.17.4.1": "the system's limit on curtailment and loads' {1}",
    "D.17.4.2.1": "{0} being kept for {1}, not curtailment",
    "D.17.4.2.2": "{0} being kept for curtailment, not {1}",
    "D.18.1.3": "{0}'s regulation maximum",
    "D.18.1.4": "{0}'s regulation minimum",
    "D.18.1.5": "{0} not being selected to regulate",
    "D.18.1.6": "{0}'s regulation maximum",
    "D.18.1.7": "{0}'s regulation minimum",
    "D.18.2.1": "the requirement for regulation",
    "D.19.1.1": "{0}'s ramp-up limit",
    "D.19.1.2": "{0}'s ramp-down limit",
    "D.19.2.1": "the ramp that {0} shares between energy and {1}",
    "D.19.2.2": "{0}'s {1} proportion while ramping",
    "D.19.2.3": "the ramp that {0} shares between energy and regulation",
    "D.19.3.1": "{0}'s ramp-up limit",
    "D.19.3.2": "{0}'s ramp-down limit",
    "D.19A.1": "the charge that {0} holds for energy, regulation and both reserves",
    "D.19A.2": "the charge that {0} holds for ten minutes of primary reserve",
    "D.19A.3": "the charge that {0} holds for half an hour of contingency reserve",
    "D.19A.4": "the room that {0} has left to charge",
    "D.19A.charging": "the charge that {0} holds",
    "D.19A.discharging": "the charge that {0} holds",
    "D.20.1.1": "security constraint {0}",
    "D.20.2.1": "the proportions of {0}'s units",
    "D.21.3.1": "the first tranche of {1} deficit",
    "D.21.3.2": "the second tranche of {1} deficit",
    "D.21.4.1": "the first tranche of regulation deficit",
}


def dollars(amount: float) -> str:
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}"


def megawatts(mw: float, places: int = 3) -> str:
    return f"{mw:z,.{places}f}".rstrip("0").rstrip(".") + " MW"


def join_names(names: Sequence[str], maximum: int = MAX_NAMED) -> str:
    """Return "A, B and C". A list longer than `maximum` ends with a count, as in "and 5 more"."""
    shown = list(names)
    if len(shown) > maximum:
        shown[maximum - 1 :] = [f"{len(shown) - maximum + 1} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def product(quantity: Quantity) -> str:
    return " ".join(filter(None, (quantity.reserve_class, quantity.kind)))


def limit(name: LimitName) -> str:
    """Return the description of a constraint, followed by its clause if the rules have one."""
    reserve = " ".join(filter(None, (name.reserve_class, "reserve")))
    words = LIMITS[name.clause].format(name.about or "the system", reserve)
    if "-" in name.clause:  # a label of ours, not a clause of the rules
        return words
    return f"{words} ({name.clause.rstrip(ascii_lowercase).rstrip('.')})"
