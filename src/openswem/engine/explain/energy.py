"""The story of the energy price: its cause first, then the price, then who sets it."""

from collections.abc import Iterator

from openswem.engine.checker.terms import Product
from openswem.engine.explain.build_up import build_up
from openswem.engine.explain.causes import causes, cautions
from openswem.engine.explain.explanation import Step
from openswem.engine.explain.marginal import ENERGY, Margin
from openswem.engine.explain.parts import price_parts
from openswem.engine.explain.recipe import recipe_of
from openswem.engine.explain.view import HALF_CENT, View
from openswem.engine.explain.words import dollars


class EnergyPrice:
    """The USEP or, with `node`, one nodal price."""

    def __init__(self, view: View, node: str | None) -> None:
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
        if view.withholds_prices:
            yield (
                "A price is at its limit (D.24.5), and what it would have been is confidential too."
            )
        yield from (text for drives, text in found if not drives)
