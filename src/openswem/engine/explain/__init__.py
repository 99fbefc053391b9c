"""Why a period's prices and dispatch are what they are, as figures and as sentences."""

from collections.abc import Collection, Iterator, Sequence

from openswem.engine.case import Case
from openswem.engine.checker.coverage import coverage_faults
from openswem.engine.explain.dispatch import explain_dispatch
from openswem.engine.explain.explanation import Explanation
from openswem.engine.explain.limits import binding_limits
from openswem.engine.explain.marginal import marginal_offers
from openswem.engine.explain.parts import price_parts
from openswem.engine.explain.summary import product_prices, summary
from openswem.engine.explain.view import View
from openswem.engine.result import Result
from openswem.faults import BadInput

__all__ = ["Explanation", "explain"]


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
    view = View(case, result, visible)
    if next(coverage_faults(view.case, result), None):
        raise BadInput("the result is not this case's, or was stored without its detail")
    if faults := list(_unknown_names(view, node, facilities)):
        raise BadInput(faults)
    marginal = () if view.withholds_prices else tuple(marginal_offers(view, node))
    price = None if view.withholds_prices else price_parts(view, node, marginal)
    return Explanation(
        summary=tuple(summary(view, node, price, marginal)),
        price=price,
        marginal=marginal,
        products=tuple(product_prices(view, marginal)),
        binding=tuple(binding_limits(view)),
        dispatch=tuple(each for name in facilities for each in explain_dispatch(view, name)),
    )


def _unknown_names(view: View, node: str | None, facilities: Sequence[str]) -> Iterator[str]:
    if node is not None and node not in view.result.nodal_prices:
        yield f"node {node!r} is not in the case"
    for name in facilities:
        if name not in view.facilities or not view.sees(name):
            hidden = "" if view.sees_all else ", or is not yours to see"
            yield f"facility {name!r} is not in the case{hidden}"
