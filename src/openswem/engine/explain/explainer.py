"""Builds the `Explanation` of a cleared period.

`explain` is the entry point. The rest of this module writes its sections on the energy price, on
the reserve and regulation prices, and on the binding constraints.
"""

from collections.abc import Collection, Iterator, Sequence

from openswem.engine.case import Case
from openswem.engine.checker.feasibility import check_completeness
from openswem.engine.checker.system_limits import RISK_CLAUSES
from openswem.engine.checker.terms import MW_TOLERANCE, LimitName, Product
from openswem.engine.explain import words
from openswem.engine.explain.causes import find_causes, find_warnings
from openswem.engine.explain.explanation import (
    BindingLimit,
    Explanation,
    MarginalOffer,
    ProductPrice,
    Step,
    summarise_steps,
)
from openswem.engine.explain.facility_dispatch import explain_dispatch
from openswem.engine.explain.marginal_offers import ENERGY, MarginalOffers
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.price_components import price_parts
from openswem.engine.explain.tracing import PriceTrace, build_up, trace_price, trace_shortfalls
from openswem.engine.explain.words import dollars, megawatts
from openswem.engine.result import RegulationResult, ReserveResult, Result
from openswem.faults import BadInput

ProductExplanation = tuple[ProductPrice, list[MarginalOffer]]

# Group prices and shortfalls are explained with their product. The last two rows only pass on the
# shadow prices of D.19A.1 to D.19A.4.
EXPLAINED_ELSEWHERE = ("D.17.3.1", "D.17.3.4", "D.18.2.1", "D.19A.charging", "D.19A.discharging")


def explain(
    case: Case,
    result: Result,
    *,
    node: str | None = None,
    facilities: Sequence[str] = (),
    visible: Collection[str] | None = None,
) -> Explanation:
    """Explain why a period's prices and dispatch are what they are.

    Parameters
    ----------
    case
        The case that was cleared.
    result
        Its result, with full detail.
    node
        The node whose price to explain. The default is to explain the USEP.
    facilities
        The ids of the facilities whose dispatch to explain.
    visible
        The ids of the facilities that the reader may see. If given, the explanation says nothing of
        any other facility's offers, schedules or limits, of line limits, or of prices before their
        limits. Pass an empty set for the public. The default shows everything.

    Returns
    -------
    Explanation
        The figures and their sentences. Its `str` is the full text.

    Raises
    ------
    BadInput
        If the result does not belong to the case or lacks its detail, or if a name is unknown.

    Examples
    --------
    >>> case = swem.read_case("examples/three-bus.m")
    >>> explanation = swem.explain(case, swem.clear(case), node="3")
    >>> [(step.about, step.mw, step.price) for step in explanation.build_up]  # 2 x 50 - 20 = 80
    [('G2', 2.0, 50.0), ('G1', -1.0, 20.0)]
    """
    view = PeriodView(case, result, visible)
    if next(check_completeness(view.case, result), None):
        raise BadInput("the result does not belong to this case, or was stored without its detail")
    if errors := list(_unknown_names(view, node, facilities)):
        raise BadInput(errors)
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
        if name not in view.facilities or not view.can_see(name):
            hidden = "" if view.sees_all else ", or is not yours to see"
            yield f"facility {name!r} is not in the case{hidden}"


class EnergyPrice:
    """Explains the USEP or, given a `node`, one nodal price."""

    def __init__(self, view: PeriodView, node: str | None) -> None:
        self.view, self.node = view, node
        result = view.result
        self.price = result.usep if node is None else result.nodal_prices[node]
        weights = view.price_weights(node)
        self.parts = None if view.withholds_prices else price_parts(view, node, weights)
        raw = {name: result.raw_prices.nodal[name] or 0.0 for name in weights}
        self.raw_price = sum(raw[name] * weight for name, weight in weights.items())
        # An offer is marginal only if it moves the price, so nodes at a price limit are left out.
        all_nodes = {Product("energy", name): weight for name, weight in weights.items()}
        unlimited_nodes = {
            each: weight
            for each, weight in all_nodes.items()
            if abs(raw[each.of] - (result.nodal_prices[each.of] or 0.0)) <= 2 * HALF_CENT
        }
        self.trace = trace_price(view, all_nodes)
        self._cause_trace = self.trace if view.may_trace else trace_shortfalls(view, all_nodes)
        self.margin = MarginalOffers(
            view,
            ENERGY,
            self.trace if unlimited_nodes == all_nodes else trace_price(view, unlimited_nodes),
        )

    def build_up(self) -> tuple[Step, ...]:
        if self.price is None or not self.view.sees_all:
            return ()
        return build_up(self.view, self.trace, self.raw_price, self.price)

    def summary(self) -> Iterator[str]:
        """Yield the summary: any unusual causes first, then the price, then who sets it."""
        view, node = self.view, self.node
        yield from find_warnings(view)
        if self.price is None:
            yield f"There is no price at {node}: it is cut off from all supply and load."
            return
        found = list(find_causes(view, node, self.parts, self._cause_trace))
        yield from (text for drives_price, text in found if drives_price)
        if node is None:
            load = "load served" if view.result.energy_shortfall_mw else "load"
            usep = dollars(self.price)
            yield f"The USEP is {usep}/MWh: nodal prices weighted by {load} (D.24.6)."
        else:
            yield f"The price at {node} is {dollars(self.price)}/MWh (D.24.2)."
        # If a penalty is the largest part of the price, naming the offers would mislead.
        steps = [step for step in self.build_up() if step.kind != "limit"]
        if steps and steps[0].kind == "penalty":
            is_limited = self.parts and self.parts.price_limit
            lead = "Before the price limit, its" if is_limited else "Its"
            yield f"{lead} largest part is {steps[0].text}."
        elif not steps and view.sees_all:
            moves = "The last MW moved" if self.trace.by_last_mw else "One more MW would move"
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
        yield from (text for drives_price, text in found if not drives_price)
        yield from self._prices_at_limits()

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


def product_prices(view: PeriodView) -> Iterator[ProductExplanation]:
    """Yield the explanation and the marginal offers of each reserve class and of regulation."""
    result, raw = view.result, view.result.raw_prices
    for name, reserve in result.reserve.items():
        cause = ""
        if setters := [each for each in reserve.risk_setters if view.can_see(each)]:
            cause = f", set by the risk of losing {words.join_names(setters)} (D.17.1.1)"
        elif view.sees_all:
            cause = ", the minimum risk (D.17.1.2)"
        if view.sees_all and _is_raised_for_loads(view, name):
            cause = ", raised so that loads may give their share of it (D.17.3.7)"
        yield _explain_product(view, Product("reserve", name), reserve, raw.reserve[name], cause)
    if view.case.regulation:
        yield _explain_product(view, Product("regulation"), result.regulation, raw.regulation, "")


def _is_raised_for_loads(view: PeriodView, name: str) -> bool:
    """Return whether D.17.3.7 raised a requirement above every risk and above the minimum."""
    floors = (*RISK_CLAUSES, "D.17.1.2")
    tight = [limit.name for limit in view.ledger.tight_limits(MW_TOLERANCE)]
    return not any(each.clause in floors and each.reserve_class == name for each in tight)


def _explain_product(
    view: PeriodView,
    product: Product,
    cleared: ReserveResult | RegulationResult,
    raw_price: float,
    cause: str,
) -> ProductExplanation:
    """Explain one reserve or regulation price. `cause` says what sets the requirement."""
    name = f"{product.of} {product.kind}".strip()
    trace = trace_price(view, {product: 1.0})
    is_limited = abs(raw_price - cleared.price) > 2 * HALF_CENT
    margin = MarginalOffers(view, name, PriceTrace() if is_limited else trace)
    steps = build_up(view, trace, raw_price, cleared.price) if view.sees_all else ()
    sentences = [
        f"The {name} price is {dollars(cleared.price)}/MWh, for a requirement of"
        f" {megawatts(cleared.requirement_mw)}{cause}."
    ]
    if cleared.shortfall_mw:
        short = f"{name[0].upper()}{name[1:]} is {megawatts(cleared.shortfall_mw)} short"
        sentences.insert(0, f"{short}, so the deficit penalties of D.21 affect its price.")
    else:
        sentences += margin.sentences()
    if trace.by_last_mw and view.sees_all:
        sentences.append("No further MW is available, so the last MW sets the price.")
    if any(step.kind != "offer" or step.amount != step.price for step in steps):
        sentences.append(f"It is made of {'; '.join(summarise_steps(steps))}.")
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


def binding_limits(view: PeriodView) -> Iterator[BindingLimit]:
    """Yield the visible binding or violated constraints, highest shadow price first."""
    ledger = view.ledger
    shadow_prices = {name: mu for name, mu in ledger.shadow_prices.items() if mu >= HALF_CENT}
    for violation in view.result.violations:
        name = LimitName(violation.clause, violation.about, violation.reserve_class)
        shadow_prices.setdefault(name, ledger.penalties.get(violation.group, 0.0))
    if view.withholds_prices:  # even their order would reveal something
        shadow_prices = dict.fromkeys(shadow_prices, 0.0)
    for name in sorted(shadow_prices, key=lambda name: (-round(shadow_prices[name], 2), str(name))):
        if (
            name.clause not in EXPLAINED_ELSEWHERE
            and view.can_see_limit(name)
            and not _is_unused_deficit_limit(view, name)
        ):
            shown = None if view.withholds_prices else round(shadow_prices[name], 2)
            yield _describe_limit(name, shown, ledger.violated_mw.get(name, 0.0))


def _is_unused_deficit_limit(view: PeriodView, name: LimitName) -> bool:
    """Return whether this is a limit on the size of a shortfall, and there is no shortfall."""
    result = view.result
    match name.clause:
        case "D.21.3.1" | "D.21.3.2":
            return not result.reserve[name.reserve_class or ""].shortfall_mw
        case "D.21.4.1":
            return not result.regulation.shortfall_mw
    return name.clause == "D.16.1.3" and name.about not in result.node_shortfall_mw


def _describe_limit(
    name: LimitName, shadow_price: float | None, violated_mw: float
) -> BindingLimit:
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
