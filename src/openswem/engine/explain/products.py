"""The story of each reserve and regulation price."""

from collections.abc import Iterator

from openswem.engine.checker.limits.system import RISK_CLAUSES
from openswem.engine.checker.terms import Product
from openswem.engine.checker.tolerance import MW
from openswem.engine.explain import words
from openswem.engine.explain.build_up import build_up
from openswem.engine.explain.explanation import MarginalOffer, ProductPrice, shortened
from openswem.engine.explain.marginal import Margin
from openswem.engine.explain.recipe import Recipe, recipe_of
from openswem.engine.explain.view import HALF_CENT, View
from openswem.engine.explain.words import dollars, megawatts
from openswem.engine.result import RegulationResult, ReserveResult

Told = tuple[ProductPrice, list[MarginalOffer]]


def product_prices(view: View) -> Iterator[Told]:
    result, raw = view.result, view.result.raw_prices
    for name, reserve in result.reserve.items():
        cause = ""
        if setters := [each for each in reserve.risk_setters if view.sees(each)]:
            cause = f", set by the risk of losing {words.listed(setters)} (D.17.1.1)"
        elif view.sees_all:
            cause = ", the minimum risk (D.17.1.2)"
        if view.sees_all and _is_raised_for_loads(view, name):
            cause = ", raised so that loads may give their share of it (D.17.3.7)"
        yield _product(view, Product("reserve", name), reserve, raw.reserve[name], cause)
    if view.case.regulation:
        yield _product(view, Product("regulation"), result.regulation, raw.regulation, "")


def _is_raised_for_loads(view: View, name: str) -> bool:
    floors = (*RISK_CLAUSES, "D.17.1.2")
    tight = [limit.name for limit in view.ledger.tight_limits(MW)]
    return not any(each.clause in floors and each.reserve_class == name for each in tight)


def _product(
    view: View,
    product: Product,
    cleared: ReserveResult | RegulationResult,
    raw_price: float,
    cause: str,
) -> Told:
    name = f"{product.of} {product.kind}".strip()
    recipe = recipe_of(view, {product: 1.0})
    is_limited = abs(raw_price - cleared.price) > 2 * HALF_CENT
    margin = Margin(view, name, Recipe() if is_limited else recipe)
    steps = build_up(view, recipe, raw_price, cleared.price) if view.sees_all else ()
    sentences = [
        f"The {name} price is {dollars(cleared.price)}/MWh, for a requirement of"
        f" {megawatts(cleared.requirement_mw)}{cause}."
    ]
    if cleared.shortfall_mw:
        short = f"{name[0].upper()}{name[1:]} is {megawatts(cleared.shortfall_mw)} short"
        sentences.insert(0, f"{short}, so the deficit penalties of D.21 bear on its price.")
    else:
        sentences += margin.sentences()
    if recipe.by_last_mw and view.sees_all:
        sentences.append("No further MW can be had, so the last MW sets the price.")
    if any(step.kind != "offer" or step.amount != step.price for step in steps):
        sentences.append(f"It is made of {'; '.join(shortened(steps))}.")
    if is_limited and not view.withholds_prices:
        sentences.append(f"With no price limit it would be {dollars(raw_price)}.")
    if isinstance(cleared, ReserveResult) and cleared.group_prices:
        groups = [f"{group} {dollars(price)}" for group, price in cleared.group_prices.items()]
        sentences.append(f"By their effectiveness, groups earn: {', '.join(groups)} (D.24.7).")
    price = ProductPrice(
        product=name,
        price=cleared.price,
        raw_price=None if view.withholds_prices else raw_price,
        requirement_mw=cleared.requirement_mw,
        shortfall_mw=cleared.shortfall_mw,
        build_up=steps,
        text=" ".join(sentences),
    )
    return price, list(margin.offers())
