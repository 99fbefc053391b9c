"""The story of the energy price: its cause first, then the price, then who sets it."""

from collections.abc import Collection, Iterator, Sequence

from openswem.engine.case import Case
from openswem.engine.checker.feasibility import coverage_faults
from openswem.engine.checker.system_limits import RISK_CLAUSES
from openswem.engine.checker.terms import MW, LimitName, Product
from openswem.engine.explain import words
from openswem.engine.explain.causes import causes, cautions
from openswem.engine.explain.explanation import (
    BindingLimit,
    Explanation,
    MarginalOffer,
    ProductPrice,
    Step,
    shortened,
)
from openswem.engine.explain.facility_dispatch import explain_dispatch
from openswem.engine.explain.marginal_offers import ENERGY, Margin
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.price_components import price_parts
from openswem.engine.explain.tracing import Recipe, build_up, recipe_of
from openswem.engine.explain.words import dollars, megawatts
from openswem.engine.result import RegulationResult, ReserveResult, Result
from openswem.faults import BadInput


class EnergyPrice:
    """The USEP or, with `node`, one nodal price."""

    def __init__(self, view: PeriodView, node: str | None) -> None:
        self.view, self.node = view, node
        result = view.result
        self.price = result.usep if node is None else result.nodal_prices[node]
        weights = view.price_weights(node)
        self.parts = None if view.withholds_prices else price_parts(view, node, weights)
        raw = {name: result.raw_prices.nodal[name] or 0.0 for name in weights}
        self.raw_price = sum(raw[name] * weight for name, weight in weights.items())
        # An offer is marginal only if it moves the price, which it cannot at a node on its limit.
        whole = {Product("energy", name): weight for name, weight in weights.items()}
        free = {
            each: weight
            for each, weight in whole.items()
            if abs(raw[each.of] - (result.nodal_prices[each.of] or 0.0)) <= 2 * HALF_CENT
        }
        self.recipe = recipe_of(view, whole)
        self.margin = Margin(view, ENERGY, self.recipe if free == whole else recipe_of(view, free))

    def build_up(self) -> tuple[Step, ...]:
        if self.price is None or not self.view.sees_all:
            return ()
        return build_up(self.view, self.recipe, self.raw_price, self.price)

    def summary(self) -> Iterator[str]:
        view, node = self.view, self.node
        yield from cautions(view)
        if self.price is None:
            yield f"There is no price at {node}: it is cut off from all supply and load."
            return
        found = list(causes(view, node, self.parts, self.recipe))
        yield from (text for drives, text in found if drives)
        if node is None:
            load = "load served" if view.result.energy_shortfall_mw else "load"
            usep = dollars(self.price)
            yield f"The USEP is {usep}/MWh: nodal prices weighted by {load} (D.24.6)."
        else:
            yield f"The price at {node} is {dollars(self.price)}/MWh (D.24.2)."
        # Where a penalty is the most of a price, to name the offers would be to blame them.
        steps = [step for step in self.build_up() if step.kind != "limit"]
        if steps and steps[0].kind == "penalty":
            yield f"Its largest part is {steps[0].text}."
        elif not steps and view.sees_all:
            moves = "The last MW moved" if self.recipe.by_last_mw else "One more MW would move"
            yield f"{moves} no offer, so it costs nothing."
        else:
            yield from self.margin.sentences()
        if self.parts and len(set(view.result.nodal_prices.values()) - {None}) > 1:
            yield self.parts.text
        if not view.sees_all:
            yield (
                "Other facilities' offers and schedules, and the network's limits, are"
                " confidential."
            )
        yield from (text for drives, text in found if not drives)
        yield from self._prices_at_limits()
        if view.withholds_prices:
            yield "What a price would have been without its limit is confidential too."

    def _prices_at_limits(self) -> Iterator[str]:
        """Name each published price that a limit holds, and that limit (D.24.5, D.24.5A)."""
        result, raw = self.view.result, self.view.result.raw_prices
        prices = [
            ("The energy price at one node or more", result.nodal_prices[node] or 0.0, price or 0.0)
            for node, price in raw.nodal.items()
        ]
        prices += [
            (f"The {name} reserve price", result.reserve[name].price, price)
            for name, price in raw.reserve.items()
        ]
        prices.append(("The regulation price", result.regulation.price, raw.regulation))
        capped = " under the temporary price cap" if result.price_cap is not None else ""
        yield from dict.fromkeys(
            f"{name} is at its upper limit of {dollars(price)}{capped}."
            if raw_price > price
            else f"{name} is at its lower limit of {dollars(price)}."
            for name, price, raw_price in prices
            if abs(raw_price - price) > 2 * HALF_CENT
        )


# MERGED: The story of each reserve and regulation price.


Told = tuple[ProductPrice, list[MarginalOffer]]


def product_prices(view: PeriodView) -> Iterator[Told]:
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


def _is_raised_for_loads(view: PeriodView, name: str) -> bool:
    floors = (*RISK_CLAUSES, "D.17.1.2")
    tight = [limit.name for limit in view.ledger.tight_limits(MW)]
    return not any(each.clause in floors and each.reserve_class == name for each in tight)


def _product(
    view: PeriodView,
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


# MERGED: The constraints that bind or gave way.


# A group's price and a class's shortfall are told with their product.
# The last two only pass on what the four rows of D.19A charge.
TOLD_ELSEWHERE = ("D.17.3.1", "D.17.3.4", "D.18.2.1", "D.19A.charging", "D.19A.discharging")


def binding_limits(view: PeriodView) -> Iterator[BindingLimit]:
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


def _is_idle(view: PeriodView, name: LimitName) -> bool:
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


# MERGED: Why a period's prices and dispatch are what they are, as figures and as sentences.


def explain(
    case: Case,
    result: Result,
    *,
    node: str | None = None,
    facilities: Sequence[str] = (),
    visible: Collection[str] | None = None,
) -> Explanation:
    """Explains the USEP, or the price at `node`, and the dispatch of each of `facilities`.

    With `visible`, it says nothing of the offers, schedules or limits of any other facility, nor
    of line limits or of prices before their limits. Pass an empty set for the public.
    """
    view = PeriodView(case, result, visible)
    if next(coverage_faults(view.case, result), None):
        raise BadInput("the result is not this case's, or was stored without its detail")
    if faults := list(_unknown_names(view, node, facilities)):
        raise BadInput(faults)
    energy, products = EnergyPrice(view, node), list(product_prices(view))
    return Explanation(
        summary=tuple(energy.summary()),
        price=energy.parts,
        build_up=energy.build_up(),
        marginal=(*energy.margin.offers(), *(each for _, offers in products for each in offers)),
        products=tuple(price for price, _ in products),
        binding=tuple(binding_limits(view)),
        dispatch=tuple(each for name in facilities for each in explain_dispatch(view, name)),
        notes=result.notes if view.sees_all else (),
    )


def _unknown_names(view: PeriodView, node: str | None, facilities: Sequence[str]) -> Iterator[str]:
    if node is not None and node not in view.result.nodal_prices:
        yield f"node {node!r} is not in the case"
    for name in facilities:
        if name not in view.facilities or not view.sees(name):
            hidden = "" if view.sees_all else ", or is not yours to see"
            yield f"facility {name!r} is not in the case{hidden}"
