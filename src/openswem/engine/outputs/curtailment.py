"""D.23.5, D.24.10, D.25.1.2A-B and Appendix 6L: how much load was curtailed, and its price."""

from openswem.engine.case import Load
from openswem.engine.outputs.quantities import scheduled_mw
from openswem.engine.parameters import PERIOD_HOURS, PERIOD_MINUTES
from openswem.engine.preparation import unbid_mw, uncurtailed_purchase_mw
from openswem.engine.rounding import tidy, to_cents
from openswem.engine.solving.solution import Solution


class Curtailment:
    def __init__(self, solution: Solution) -> None:
        self.case = case = solution.program.case
        self.bidders = [load for load in case.loads if load.bid]
        self.purchase_mw = scheduled_mw(solution, solution.program.purchase)
        self.curtailed_mw: dict[str, float] = {}
        self.curtailed_mwh: dict[str, float] = {}
        self.reference_withdrawal_mw: dict[str, float] = {}
        for load in self.bidders:
            purchase = self.purchase_mw[load.id]
            curtailed = max(uncurtailed_purchase_mw(load, case.parameters) - purchase, 0.0)
            reference = purchase + unbid_mw(load)
            self.curtailed_mw[load.id] = tidy(curtailed)
            self.reference_withdrawal_mw[load.id] = tidy(reference)
            self.curtailed_mwh[load.id] = tidy(
                consumption_mwh(load, reference + curtailed) - consumption_mwh(load, reference)
            )
        self.total_mw = tidy(sum(self.curtailed_mw.values()))

    def price(self, cusep: float, rusep: float) -> float:
        """L.4: a third of the saving on load outside regulated contracts, per MWh curtailed."""
        case, curtailed_mwh = self.case, sum(self.curtailed_mwh.values())
        if curtailed_mwh <= 0:
            return 0.0
        uncontracted_mwh = PERIOD_HOURS * sum(case.load_mw.values()) - case.regulated_contracts_mwh
        surplus = max(cusep - rusep, 0.0) * max(uncontracted_mwh, 0.0)
        price = case.parameters.curtailment_surplus_share * surplus / curtailed_mwh
        return to_cents(min(price, case.parameters.price_limits().curtailment_max))


def consumption_mwh(load: Load, target_mw: float) -> float:
    """The energy used by a load that ramps from its start to the target and stays there."""
    change = 0.0 if load.start_mw is None else target_mw - load.start_mw
    rate = load.ramp_up_mw_per_min if change > 0 else load.ramp_down_mw_per_min
    if rate is None:
        return PERIOD_HOURS * target_mw
    # A target beyond reach is a ramp violation, which is taken to last the whole period.
    ramp_minutes = min(abs(change) / rate, PERIOD_MINUTES) if rate else PERIOD_MINUTES
    return PERIOD_HOURS * target_mw - change * ramp_minutes / 60 / 2
