"""The constraints that bind or gave way."""

from collections.abc import Iterator

from openswem.engine.checker.terms import LimitName
from openswem.engine.explain import words
from openswem.engine.explain.explanation import BindingLimit
from openswem.engine.explain.view import HALF_CENT, View

# A group's price and a class's shortfall are told with their product.
# The last two only pass on what the four rows of D.19A charge.
TOLD_ELSEWHERE = ("D.17.3.1", "D.17.3.4", "D.18.2.1", "D.19A.charging", "D.19A.discharging")


def binding_limits(view: View) -> Iterator[BindingLimit]:
    ledger = view.ledger
    shadow_prices = {name: mu for name, mu in ledger.shadow_prices.items() if mu >= HALF_CENT}
    for violation in view.result.violations:
        name = LimitName(violation.clause, violation.about, violation.reserve_class)
        shadow_prices.setdefault(name, ledger.penalties.get(violation.group, 0.0))
    if view.withholds_prices:  # even their order would say something
        shadow_prices = dict.fromkeys(shadow_prices, 0.0)
    for name in sorted(shadow_prices, key=lambda name: (-round(shadow_prices[name], 2), str(name))):
        if name.clause not in TOLD_ELSEWHERE and view.sees_limit(name) and not _is_idle(view, name):
            shown = None if view.withholds_prices else round(shadow_prices[name], 2)
            yield _described(name, shown, ledger.violated_mw.get(name, 0.0))


def _is_idle(view: View, name: LimitName) -> bool:
    """A limit on how much may be short holds nothing back while nothing is."""
    result = view.result
    match name.clause:
        case "D.21.3.1" | "D.21.3.2":
            return not result.reserve[name.reserve_class or ""].shortfall_mw
        case "D.21.4.1":
            return not result.regulation.shortfall_mw
    return name.clause == "D.16.1.3" and name.about not in result.node_shortfall_mw


def _described(name: LimitName, shadow_price: float | None, violated_mw: float) -> BindingLimit:
    lead = "Binding" if shadow_price is None else f"Shadow price {words.dollars(shadow_price)}/MWh"
    state = f", violated by {words.megawatts(violated_mw)}" if violated_mw else ""
    return BindingLimit(
        clause=name.clause,
        about=name.about,
        reserve_class=name.reserve_class,
        shadow_price=shadow_price,
        violated_mw=violated_mw,
        text=f"{lead}: {words.limit(name)}{state}.",
    )
