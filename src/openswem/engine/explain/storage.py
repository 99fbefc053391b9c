"""What a storage facility does, and what its state of charge has to do with it."""

from collections.abc import Iterator

from openswem.engine.case import Storage, total_mw
from openswem.engine.checker.terms import LimitName, Position, Quantity
from openswem.engine.checker.tolerance import MW
from openswem.engine.explain.view import View
from openswem.engine.explain.words import listed, megawatts

_EMPTY = ("D.19A.1", "D.19A.2", "D.19A.3")


def schedule(view: View, storage: Storage, position: Position) -> Iterator[str]:
    name, mw = storage.id, position.mw
    if mw > MW:
        offered = megawatts(total_mw(storage.discharge))
        yield f"{name} is scheduled to discharge {megawatts(mw)} of the {offered} that it offered."
    elif mw < -MW:
        bid = megawatts(total_mw(storage.charge))
        yield f"{name} is scheduled to charge at {megawatts(-mw)} of the {bid} that it bid for."
    else:
        yield f"{name} is scheduled neither to charge nor to discharge."
    end = view.result.state_of_charge[name]
    if held := _what_holds_it(view, storage, position):
        yield held
    yield f"Its state of charge goes from {storage.state_of_charge:.1%} to {end:z.1%}."


def _what_holds_it(view: View, storage: Storage, position: Position) -> str | None:
    """A limit of D.19A holds it only if, at the price that it faces, it would go further."""
    ledger, name = view.ledger, storage.id
    tight = {x.name for x in ledger.tight_limits(MW) if x.name.about == name}
    (last, following), price = position.margin(), view.worth(position)
    regulating = ledger.mw.get(Quantity("regulation", name), 0.0) > MW
    reserving = any(ledger.mw[Quantity("reserve", name, each)] > MW for each in storage.reserve)
    stopped, verb = "It stays idle", "is"
    if abs(position.mw) > MW:
        stopped, verb = f"It stopped at {megawatts(abs(position.mw))}", "would be"
    if following <= price and (rows := [x for x in _EMPTY if LimitName(x, name) in tight]):
        services = ["reserve"] * reserving + ["regulation"] * regulating
        if not services:
            return f"{stopped} because it {verb} empty ({rows[0]})."
        use = f"{listed(services)} ({rows[0]})"
        if position.mw < -MW:
            return f"It charges no less because it needs that charge for {use}."
        return f"{stopped} because the rest of its charge is held for {use}."
    if last >= price and LimitName("D.19A.4", name) in tight:
        if not regulating:
            return f"{stopped} because it {verb} full (D.19A.4)."
        if position.mw > MW:
            return "It discharges no less because it needs that room for regulation (D.19A.4)."
        return f"{stopped} because the rest of its room is held for regulation (D.19A.4)."
    return None
