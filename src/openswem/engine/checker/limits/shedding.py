"""D.16.1.3: a node can be short of no more than it buys."""

import math
from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.case import Case, Intertie, total_mw
from openswem.engine.checker.network import node_purchases
from openswem.engine.checker.terms import Limit, LimitName, Position, Quantity, Stack
from openswem.engine.result import RawPrices, Result

SHEDDING = "D.16.1.3"


def is_firm(tie: Intertie, case: Case) -> bool:
    """An export that is bid at the penalty for a shortfall, or above, can be shed like load."""
    penalty = case.parameters.energy_deficit_voll * case.parameters.voll
    return any(block.mw and block.price >= penalty for block in tie.export_bid)


class Shedding:
    """The nodes that are short, and those where a bid or an export changes what can be shed."""

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        self.bid_mw: dict[str, float] = defaultdict(float)
        self.export_bid_mw: dict[str, float] = defaultdict(float)
        for load in case.loads:
            for node, share in load.node_shares().items() if load.bid else ():
                self.bid_mw[node] += share * total_mw(load.bid)
        self.bought_mw = dict.fromkeys(self.bid_mw, 0.0)  # by bids and firm exports
        for node, mw in node_purchases(case, result).items() if self.bid_mw else ():
            if node in self.bid_mw:
                self.bought_mw[node] = mw - self._fixed_mw(node)
        for tie in case.interties:
            if is_firm(tie, case):
                self.export_bid_mw[tie.node] += total_mw(tie.export_bid)
                self.bought_mw.setdefault(tie.node, 0.0)
                self.bought_mw[tie.node] += result.export_mw[tie.id]
        self.nodes = dict.fromkeys([*self.bought_mw, *result.node_shortfall_mw])

    def limits(self) -> Iterator[Limit]:
        for node in self.bought_mw:
            terms = {Quantity("shed", node): 1.0, Quantity("bought", node): -1.0}
            yield Limit(LimitName(SHEDDING, node), terms, max(self._fixed_mw(node), 0.0))

    def positions(self, node: str, prices: RawPrices) -> Iterator[Position]:
        """Any shortfall beyond what can be shed is the last resort."""
        parameters, price = self.case.parameters, prices.nodal[node] or 0.0
        most = max(self.case.load_mw.get(node, 0.0), 0.0) + self.export_bid_mw.get(node, 0.0)
        buys = max(self._fixed_mw(node), 0.0) + self.bought_mw.get(node, 0.0)
        short = self.result.node_shortfall_mw.get(node, 0.0)
        shed = min(short, most, buys)
        steps = [(parameters.energy_deficit_voll * parameters.voll, most)] if most else []
        yield Position(Quantity("shed", node), shed, Stack(steps), (price, price))
        stack = Stack([(parameters.last_resort_penalty, math.inf)])
        yield Position(Quantity("unsupplied loss", node), short - shed, stack, (price, price))

    def _fixed_mw(self, node: str) -> float:
        return self.case.load_mw.get(node, 0.0) - self.bid_mw.get(node, 0.0)
