"""The story of the energy price, and of each reserve and regulation price."""

from collections.abc import Iterator, Sequence

from openswem.engine.explain import words
from openswem.engine.explain.explanation import MarginalOffer, PriceParts, ProductPrice
from openswem.engine.explain.marginal import ENERGY_PRODUCTS
from openswem.engine.explain.view import HALF_CENT, View
from openswem.engine.explain.words import dollars, megawatts
from openswem.engine.result import RegulationResult, ReserveResult


def summary(
    view: View, node: str | None, parts: PriceParts | None, marginal: Sequence[MarginalOffer]
) -> Iterator[str]:
    yield from _cautions(view)
    price = view.result.usep if node is None else view.result.nodal_prices[node]
    if price is None:
        yield f"There is no price at {node}: it is cut off from all supply and load."
        return
    if node is None:
        yield f"The USEP is {dollars(price)}/MWh: nodal prices weighted by load (D.24.6)."
    else:
        yield f"The price at {node} is {dollars(price)}/MWh (D.24.2)."
    if parts:
        yield parts.text
    if setters := _setters(marginal, ENERGY_PRODUCTS):
        yield f"At the margin: {setters}."
    if not view.sees_all:
        yield "Other facilities' offers and schedules, and the network's limits, are confidential."
    if view.withholds_prices:
        yield "A price is at its limit (D.24.5), and what it would have been is confidential too."
    yield from _imbalances(view)
    yield from _limits(view, parts)
    yield from _curtailment(view)


def _setters(marginal: Sequence[MarginalOffer], products: Sequence[str]) -> str:
    offers = [offer for offer in marginal if offer.product in products]
    names = words.listed([f"{offer.facility} at {dollars(offer.offer_price)}" for offer in offers])
    if any(offer.charges for offer in offers):
        return f"{names}; binding limits make up the difference from the price"
    return names


def _cautions(view: View) -> Iterator[str]:
    result = view.result
    if result.status == "time_limit":
        yield "The solve ran out of time, so a cheaper schedule may exist."
    elif result.status == "failed_check":
        yield "The result failed its check, so what follows may not add up."
    if result.loss_correction.outcome != "converged":
        yield (
            f"Loss correction was {result.loss_correction.outcome} with"
            f" {megawatts(result.loss_correction.error_mw)} of losses that are not real (D.22)."
        )


def _imbalances(view: View) -> Iterator[str]:
    result, parameters = view.result, view.case.parameters
    for kind, by_node, multiple in (
        ("shortfall", result.node_shortfall_mw, parameters.energy_deficit_voll),
        ("surplus", result.node_surplus_mw, -parameters.energy_excess_voll),
    ):
        if by_node:
            where = words.listed(sorted(by_node)) if view.sees_all else "one node or more"
            yield (
                f"There is an energy {kind} of {megawatts(sum(by_node.values()))} at"
                f" {where}, where its penalty of"
                f" {dollars(multiple * parameters.voll)} sets the price before limits (D.16.1.2)."
            )


def _limits(view: View, price: PriceParts | None) -> Iterator[str]:
    result = view.result
    limits = view.case.parameters.price_limits(result.price_cap)
    if price and price.price_limit:
        yield (
            f"Nodal prices are kept between {dollars(limits.energy_min)} and"
            f" {dollars(limits.energy_max)} (D.24.5{'A' if result.price_cap else ''}); with no"
            f" limit this price would be {dollars(price.price - price.price_limit)}."
        )
    if result.price_cap is not None:
        yield (
            f"The temporary price cap of {dollars(limits.energy_max)} is in effect. It changes"
            f" prices, not dispatch; the RUSEP, which ignores it, is {dollars(result.rusep)}."
        )


def _curtailment(view: View) -> Iterator[str]:
    result = view.result
    if result.cusep is not None and result.lcp is not None:
        yield (
            f"Load bids were curtailed by {megawatts(result.total_curtailed_mw)}. Without that the"
            f" price would be {dollars(result.cusep)} (the CUSEP, D.22A), which gives a load"
            f" curtailment price of {dollars(result.lcp)}."
        )


def product_prices(view: View, marginal: Sequence[MarginalOffer]) -> Iterator[ProductPrice]:
    result, raw = view.result, view.result.raw_prices

    def shown(raw_price: float) -> float | None:
        return None if view.withholds_prices else raw_price

    for name, reserve in result.reserve.items():
        setters = [each for each in reserve.risk_setters if view.sees(each)]
        cause = ""
        if setters:
            cause = f", set by the risk of losing {words.listed(setters)} (D.17.1.1)"
        elif view.sees_all:
            cause = ", the minimum risk (D.17.1.2)"
        yield _product(f"{name} reserve", reserve, shown(raw.reserve[name]), cause, marginal)
    if view.case.regulation:
        yield _product("regulation", result.regulation, shown(raw.regulation), "", marginal)


def _product(
    product: str,
    cleared: ReserveResult | RegulationResult,
    raw_price: float | None,
    cause: str,
    marginal: Sequence[MarginalOffer],
) -> ProductPrice:
    sentences = [
        f"The {product} price is {dollars(cleared.price)}/MWh, for a requirement of"
        f" {megawatts(cleared.requirement_mw)}{cause}."
    ]
    if cleared.shortfall_mw:
        sentences.append(
            f"It is {megawatts(cleared.shortfall_mw)} short, so the deficit penalties of D.21 bear"
            " on the price."
        )
    elif setters := _setters(marginal, [product]):
        sentences.append(f"At the margin: {setters}.")
    if raw_price is not None and raw_price > cleared.price + HALF_CENT:
        sentences.append(f"With no price limit it would be {dollars(raw_price)}.")
    if isinstance(cleared, ReserveResult) and cleared.group_prices:
        groups = [f"{group} {dollars(price)}" for group, price in cleared.group_prices.items()]
        sentences.append(f"By their effectiveness, groups earn: {', '.join(groups)} (D.24.7).")
    return ProductPrice(
        product=product,
        price=cleared.price,
        raw_price=raw_price,
        requirement_mw=cleared.requirement_mw,
        shortfall_mw=cleared.shortfall_mw,
        text=" ".join(sentences),
    )
