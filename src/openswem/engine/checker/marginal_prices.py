"""D.24: checks that raw prices are the cost of one more MW, where the duals are not unique.

In a degenerate LP, several sets of duals support the same schedule. The engine reports the cost of
the next MW or, if nothing is short and no next MW is available, the saving on the last MW. This
module recomputes up to `MAX_PRICES_TESTED` of those values with the perturbation LP. It tests the
prices that differ from the supporting duals or were set by the last MW, or all prices if no energy
block is partly cleared.
"""

from collections.abc import Iterator
from functools import cache, partial

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.optimality import price_tolerance
from openswem.engine.checker.perturbation import PerturbationLP
from openswem.engine.checker.terms import MW_TOLERANCE, PRICE_TOLERANCE, Product, Quantity
from openswem.engine.checker.topology import NetworkFlows
from openswem.engine.result import RawPrices, Result

MAX_PRICES_TESTED = 24
# A quantity very close to a bound may count as on it or not. A price passes if it is right under
# any of these tolerances.
BOUND_TOLERANCES_MW = (MW_TOLERANCE, 2e-6, 2e-8)
_UNSOLVED = "unsolved"


def prices_by_product(prices: RawPrices) -> dict[Product, float]:
    found = {Product("energy", node): x for node, x in prices.nodal.items() if x is not None}
    found |= {Product("reserve", name): price for name, price in prices.reserve.items()}
    return found | {Product("regulation"): prices.regulation}


def set_by_last_mw(result: Result) -> set[Product]:
    """Return the products that the result says were priced by the last MW."""
    last = result.last_mw
    found = {Product("energy", node) for node in last.nodes}
    found |= {Product("reserve", name) for name in last.reserve}
    return found | ({Product("regulation")} if last.regulation else set())


class MarginalPriceCheck:
    """Tests the raw prices of one result, and counts those that it leaves `unproven`."""

    def __init__(self, ledger: Ledger, network: NetworkFlows) -> None:
        self.ledger, self.network = ledger, network
        parameters = ledger.case.parameters
        self.shedding = parameters.energy_deficit_voll * parameters.voll
        self.tolerance = PRICE_TOLERANCE + 2 * parameters.tie_breaking_penalty
        # One LP for each bound tolerance, built when it is first needed.
        self._perturbation_lp = cache(partial(PerturbationLP, ledger, network))
        self.unproven = 0  # prices that were not tested

    def check(self) -> Iterator[str]:
        """Yield the errors. The supporting prices must already have passed the other checks."""
        ledger, result = self.ledger, self.ledger.result
        is_degenerate = not any(each.is_partly_cleared for each in ledger.positions.values())
        by_last = set_by_last_mw(result)
        if not (result.supporting_prices or by_last or is_degenerate):
            return
        raw, duals = prices_by_product(result.raw_prices), prices_by_product(ledger.prices)
        if not ledger.case.regulation:
            del raw[Product("regulation")]
        yield from (f"D.24: last_mw names {x}, which has no price" for x in by_last - raw.keys())
        yield from self.check_against_offers()
        distance = {
            each: abs(raw[each] - self._cap_at_shedding(each, duals.get(each, 0.0))) for each in raw
        }
        suspect = [
            x for x in raw if not distance[x] <= self.tolerance or x in by_last or is_degenerate
        ]
        if not self.network.curves_are_known:
            self.unproven = len(suspect)
            return
        pending = sorted(suspect, key=lambda each: -distance[each])
        for _ in range(MAX_PRICES_TESTED):
            if not pending:
                break
            product = pending.pop(0)
            readings = (
                self._check_price(
                    self._perturbation_lp(bound_tolerance_mw),
                    product,
                    raw[product],
                    product in by_last,
                )
                for bound_tolerance_mw in BOUND_TOLERANCES_MW
            )
            if (error := next(readings)) == _UNSOLVED:
                self.unproven += 1
            elif error and all(readings):
                yield error
            elif len(suspect) > MAX_PRICES_TESTED and not error:
                # These duals are proven to support the schedule.
                fitting = dict(self._perturbation_lp(MW_TOLERANCE).duals())
                pending = [
                    each
                    for each in pending
                    if distance[each] > self.tolerance
                    and abs(raw[each] - self._cap_at_shedding(each, fitting[each]))
                    > 5 * self.tolerance
                ]
        self.unproven += len(pending)

    def _cap_at_shedding(self, product: Product, price: float) -> float:
        """Cap an energy price at the deficit penalty, as one more MW of load can always be shed."""
        return min(price, self.shedding) if product.kind == "energy" else price

    def _check_price(
        self, lp: PerturbationLP, product: Product, price: float, by_last_mw: bool
    ) -> str | None:
        """Return an error, `_UNSOLVED` if the LP has no answer, or None if the price is right."""
        has_next = lp.meet_demand({product: 1}, penalties=False) is not None
        # Where load is already shed, the next MW is available by shedding one more.
        has_next |= product.kind == "energy" and self.network.is_short(product.of)
        if by_last_mw and has_next:
            return f"D.24: the last MW is said to set the price {product}, but a next MW can be had"
        if not (has_next or by_last_mw):
            return f"D.24: no next MW {product} can be had, so the last MW should set its price"
        # If there is no last MW either, the price is a convention, and need only lie between the
        # cost of moving up and the saving from moving down.
        is_pinned = by_last_mw and lp.meet_demand({product: -1}, penalties=False) is None
        ends = []
        for sign in (1, -1) if is_pinned else (-1,) if by_last_mw else (1,):
            if not (response := lp.meet_demand({product: sign})):
                return _UNSOLVED
            cost = self._cap_at_shedding(product, sign * response.cost)
            tolerance = self.tolerance + response.error_bound + 1e-6 * abs(cost)
            ends += [cost - tolerance, cost + tolerance]
        if min(ends) <= price <= max(ends):
            return None
        which = "last" if by_last_mw else "next"
        return f"D.24: the {which} MW {product} is worth {cost:g}, not {price:g}"

    def check_against_offers(self) -> Iterator[str]:
        """Check, without an LP, that no price is above the offer of a unit that is free to rise."""
        ledger = self.ledger
        constrained = {
            quantity
            for quantity, weights in ledger.weights_in_tight_limits(MW_TOLERANCE).items()
            if max(weights.values()) > 0
        }
        for generator in ledger.case.generators:
            quantity = Quantity("energy", generator.id)
            if generator.node is not None and quantity not in constrained:
                position = ledger.positions[quantity]
                offer = position.margin()[1]
                price = ledger.result.raw_prices.nodal[generator.node]
                if price is not None and price > offer + price_tolerance(ledger, quantity):
                    yield f"D.24: {generator.id} offers the next MW at {offer:g}, not {price:g}"
