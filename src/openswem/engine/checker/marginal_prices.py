"""D.24: where several sets of prices fit a schedule, each price is the cost of its own next MW.

Where nothing is short and no next MW can be had, it is the saving on the last.
"""

from collections.abc import Iterator
from functools import cache, partial

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.optimality import price_tolerance
from openswem.engine.checker.perturbation import Moves
from openswem.engine.checker.terms import MW, PRICE, Product, Quantity
from openswem.engine.checker.topology import Network
from openswem.engine.result import RawPrices, Result

MOST_PRICED_ALONE = 24
# A quantity a hair from a limit may be on it or not, and a price may follow any such reading.
EDGES_MW = (MW, 2e-6, 2e-8)
_UNSOLVED = "unsolved"


def prices_by_product(prices: RawPrices) -> dict[Product, float]:
    found = {Product("energy", node): x for node, x in prices.nodal.items() if x is not None}
    found |= {Product("reserve", name): price for name, price in prices.reserve.items()}
    return found | {Product("regulation"): prices.regulation}


def set_by_last_mw(result: Result) -> set[Product]:
    last = result.last_mw
    found = {Product("energy", node) for node in last.nodes}
    found |= {Product("reserve", name) for name in last.reserve}
    return found | ({Product("regulation")} if last.regulation else set())


class NextMw:
    """For a result whose schedule and supporting prices are already known to agree."""

    def __init__(self, ledger: Ledger, network: Network) -> None:
        self.ledger, self.network = ledger, network
        parameters = ledger.case.parameters
        self.shedding = parameters.energy_deficit_voll * parameters.voll
        self.within = PRICE + 2 * parameters.tie_breaking_penalty
        self._moves = cache(partial(Moves, ledger, network))  # by edge
        self.unproven = 0  # prices that were not tested

    def faults(self) -> Iterator[str]:
        ledger, result = self.ledger, self.ledger.result
        on_edges = not any(each.is_within_a_block for each in ledger.positions.values())
        listed = set_by_last_mw(result)
        if not (result.supporting_prices or listed or on_edges):
            return
        raw, duals = prices_by_product(result.raw_prices), prices_by_product(ledger.prices)
        if not ledger.case.regulation:
            del raw[Product("regulation")]
        yield from (f"D.24: last_mw names {x}, which has no price" for x in listed - raw.keys())
        yield from self.undercut()
        apart = {each: abs(raw[each] - self._held(each, duals.get(each, 0.0))) for each in raw}
        doubtful = [x for x in raw if not apart[x] <= self.within or x in listed or on_edges]
        if not self.network.curves_are_known:
            self.unproven = len(doubtful)
            return
        pending = sorted(doubtful, key=lambda each: -apart[each])
        for _ in range(MOST_PRICED_ALONE):
            if not pending:
                break
            product = pending.pop(0)
            readings = (
                self._fault(self._moves(edge_mw), product, raw[product], product in listed)
                for edge_mw in EDGES_MW
            )
            if (fault := next(readings)) == _UNSOLVED:
                self.unproven += 1
            elif fault and all(readings):
                yield fault
            elif len(doubtful) > MOST_PRICED_ALONE and not fault:
                fitting = dict(self._moves(MW).duals())  # each of these is proven to fit
                pending = [
                    each
                    for each in pending
                    if apart[each] > self.within
                    and abs(raw[each] - self._held(each, fitting[each])) > 5 * self.within
                ]
        self.unproven += len(pending)

    def _held(self, product: Product, price: float) -> float:
        """One more MW of load can always be shed."""
        return min(price, self.shedding) if product.kind == "energy" else price

    def _fault(self, moves: Moves, product: Product, price: float, by_last_mw: bool) -> str | None:
        has_next = moves.respond({product: 1}, penalties=False) is not None
        # Where load is shed, the next MW can be had: by being short of one more.
        has_next |= product.kind == "energy" and self.network.is_short(product.of)
        if by_last_mw and has_next:
            return f"D.24: the last MW is said to set the price {product}, but a next MW can be had"
        if not (has_next or by_last_mw):
            return f"D.24: no next MW {product} can be had, so the last MW should set its price"
        # With no last MW either, the price is a convention, and need only lie between the two.
        is_pinned = by_last_mw and moves.respond({product: -1}, penalties=False) is None
        ends = []
        for sign in (1, -1) if is_pinned else (-1,) if by_last_mw else (1,):
            if not (response := moves.respond({product: sign})):
                return _UNSOLVED
            cost = self._held(product, sign * response.cost)
            within = self.within + response.doubt + 1e-6 * abs(cost)
            ends += [cost - within, cost + within]
        if min(ends) <= price <= max(ends):
            return None
        which = "last" if by_last_mw else "next"
        return f"D.24: the {which} MW {product} is worth {cost:g}, not {price:g}"

    def undercut(self) -> Iterator[str]:
        """However many prices there are: none is above the offer of a unit that is free to move."""
        ledger = self.ledger
        held = {
            quantity
            for quantity, weights in ledger.weights_in_tight_limits(MW).items()
            if max(weights.values()) > 0
        }
        for generator in ledger.case.generators:
            quantity = Quantity("energy", generator.id)
            if generator.node is not None and quantity not in held:
                position = ledger.positions[quantity]
                offer = position.margin()[1]
                price = ledger.result.raw_prices.nodal[generator.node]
                if price is not None and price > offer + price_tolerance(ledger, quantity):
                    yield f"D.24: {generator.id} offers the next MW at {offer:g}, not {price:g}"


# MERGED: One module for each thing that is verified. Each yields faults, led by their clauses.
