"""Why a period's prices and dispatch are what they are, as figures and as sentences."""

from collections.abc import Collection, Iterator, Sequence

from openswem.engine.case import Case
from openswem.engine.checker.checks.coverage import coverage_faults
from openswem.engine.explain.dispatch import explain_dispatch
from openswem.engine.explain.energy import EnergyPrice
from openswem.engine.explain.explanation import Explanation
from openswem.engine.explain.limits import binding_limits
from openswem.engine.explain.products import product_prices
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


def _unknown_names(view: View, node: str | None, facilities: Sequence[str]) -> Iterator[str]:
    if node is not None and node not in view.result.nodal_prices:
        yield f"node {node!r} is not in the case"
    for name in facilities:
        if name not in view.facilities or not view.sees(name):
            hidden = "" if view.sees_all else ", or is not yours to see"
            yield f"facility {name!r} is not in the case{hidden}"
