"""A price as a sum of offers, bids and penalties, and of nothing that is itself a price."""

from msgspec.structs import replace

from openswem.engine.checker.terms import BIDS, OFFERS, LimitName, Quantity
from openswem.engine.explain import words
from openswem.engine.explain.explanation import Step
from openswem.engine.explain.recipe import Recipe, Source
from openswem.engine.explain.view import View
from openswem.engine.explain.words import dollars, megawatts

ROUNDING = 0.025  # with the most that tie-breaking adds to a price
LEAST_SHOWN_MW = 5e-5

_PENALTIES = {
    "shed": "load shed",
    "unsupplied loss": "line losses that nobody can supply",
    "surplus": "surplus energy",
    "reserve deficit": "{1} reserve shortfall (tranche {0})",
    "regulation deficit": "regulation shortfall (tranche {0})",
}


def build_up(view: View, recipe: Recipe, raw_price: float, price: float) -> tuple[Step, ...]:
    """The largest first. They sum to the published price, to the cent."""
    found = (_step(view, source, mw, recipe.by_last_mw) for source, mw in recipe.sources().items())
    steps = [step for step in found if step and (step.amount or abs(step.mw) >= LEAST_SHOWN_MW)]
    steps.sort(key=lambda step: (-abs(step.amount), step.text))
    traced = sum(source.cost * mw for source, mw in recipe.mw.items())
    if abs(raw_price - traced) > ROUNDING and (recipe.untraced or not steps):
        why = "that no move of an offer or penalty gives"
        if recipe.by_last_mw:
            why = "from the dearest offer cleared, as nothing can move either way"
        steps.append(Step(kind="untraced", amount=round(raw_price - traced, 2), text=why))
    if abs(price - raw_price) > ROUNDING / 2:
        why = "from the price limit (D.24.5)"
        steps.append(Step(kind="limit", amount=round(price - raw_price, 2), text=why))
    if steps:
        rest = sum(step.amount for step in steps[1:])
        steps[0] = replace(steps[0], amount=round(price - rest, 2) + 0.0)
    return tuple(replace(step, text=f"{dollars(step.amount)} {step.text}") for step in steps)


def _step(view: View, source: Source, mw: float, by_last_mw: bool) -> Step | None:
    """What the last MW took is in the schedule already, so it is not called more."""
    what, cost = source
    if is_charging := isinstance(what, Quantity) and view.is_charging(what, cost):
        mw, cost = -mw, -cost  # in the stack, charging less is supply
    more = "" if by_last_mw else " more"
    moved = f"{megawatts(abs(mw), 4)}{more if mw > 0 else ' less'}"
    moved_of = f"{moved} of" if by_last_mw and mw > 0 else moved
    step = Step(kind="penalty", mw=round(mw, 6), price=cost, amount=round(cost * mw, 2), text="")
    if isinstance(what, LimitName):
        text = f"for {moved} past {words.limit(what)}, at a penalty of {dollars(cost)}"
        return replace(step, about=what.about, text=text)
    if what.kind in _PENALTIES:
        subject = _PENALTIES[what.kind].format(what.of, what.reserve_class)
        text = f"for {moved_of} {subject}, at a penalty of {dollars(cost)}"
        return replace(step, product=words.product(what), text=text)
    if is_charging or what.kind in BIDS:
        bought = f"{moved_of} charging" if is_charging else f"{moved} bought"
        text = f"for {bought} by {what.of}, which bids {dollars(-cost)}"
        step = replace(step, kind="bid", price=-cost)
    elif what.kind in OFFERS or (what.kind == "dc flow" and cost):
        text = f"for {moved_of} {words.product(what)} from {what.of}, at {dollars(cost)}"
        step = replace(step, kind="offer")
    else:
        return None
    return replace(step, about=what.of, product=words.product(what), text=text)
