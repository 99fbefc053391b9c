"""The on-off decisions: each that the case calls for is there, and none is plainly wrong."""

from collections.abc import Iterator

from openswem.engine.checker.checks.coverage import exactly, only
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.limits.units import regulation_bar
from openswem.engine.checker.terms import LimitName
from openswem.engine.checker.tolerance import PRICE

ROOM_MW = 0.01


def switch_faults(ledger: Ledger) -> Iterator[str]:
    case, switches = ledger.case, ledger.result.switches
    units = case.generators
    committed = [each.id for each in units if each.min_stable_load_mw > 0]
    regulating = [x.id for x in units if x.regulation and not regulation_bar(case, x, x.regulation)]
    with_low_load = [
        each.id
        for each in units
        for name, offer in each.reserve.items()
        if offer.envelope and offer.envelope.low_load_mw and case.class_rules(name).low_load_switch
    ]
    two_services = [load.id for load in case.loads if load.bid and load.reserve]
    yield from exactly("switches.committed", switches.committed, committed)
    yield from exactly("switches.regulation_eligible", switches.regulation_eligible, regulating)
    yield from exactly("switches.reserve_eligible", switches.reserve_eligible, with_low_load)
    yield from exactly("switches.curtailable", switches.curtailable, two_services)
    yield from only("switches.discharging", switches.discharging, {x.id for x in case.storage})
    if ledger.result.status != "time_limit":
        for name, shadow_price in ledger.shadow_prices.items():
            if shadow_price > 10 * PRICE and _is_needless(ledger, name):
                yield f"{name}: costs {shadow_price:g} a MW, and its switch need not be set so"


def _is_needless(ledger: Ledger, name: LimitName) -> bool:
    """Whether a limit comes from a switch whose other setting would leave the schedule room."""
    if name.clause not in ("D.17.2.8.1", "D.18.1.5", "D.19A.4"):
        return False
    unit = next((each for each in ledger.case.generators if each.id == name.about), None)
    if unit is None or name not in ledger.slack_mw:
        return False
    mw = ledger.result.energy_mw[unit.id]
    if name.clause == "D.18.1.5":
        offer = unit.regulation
        return offer is not None and offer.min_mw + ROOM_MW < mw < offer.max_mw - ROOM_MW
    if name.clause == "D.19A.4":
        discharging = ledger.result.switches.discharging.get(unit.id)
        return discharging is not None and (-mw if discharging else mw) > ROOM_MW
    envelopes = [offer.envelope for offer in unit.reserve.values() if offer.envelope]
    return mw > max(each.low_load_mw for each in envelopes) + ROOM_MW
