"""D.23 and D.25: the totals and the curtailment follow from the schedule."""

from collections.abc import Iterator

from openswem.engine.case import Load
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.limits.loads import baseline_mw, non_dispatchable_mw
from openswem.engine.checker.limits.storage import state_of_charge_faults
from openswem.engine.checker.tolerance import MW, mismatch
from openswem.engine.parameters import PERIOD_HOURS, PERIOD_MINUTES


def output_faults(ledger: Ledger) -> Iterator[str]:
    result = ledger.result
    for clause, field, parts in (
        ("D.25.1.1", "demand_mw", result.node_purchase_mw),
        ("D.25.1.2", "generation_mw", result.energy_mw),
        ("D.25.1.2B", "total_curtailed_mw", result.curtailed_mw),
        ("D.25.1.2C", "losses_mw", result.line_losses_mw),
        ("D.25.1.3", "energy_shortfall_mw", result.node_shortfall_mw),
        ("D.25.1.4", "energy_surplus_mw", result.node_surplus_mw),
    ):
        within = MW + 1e-6 * len(parts)
        yield from mismatch(clause, field, getattr(result, field), sum(parts.values()), within)
    for storage in ledger.case.storage:
        yield from state_of_charge_faults(storage, result)
    for load in ledger.case.loads:
        if load.bid:
            yield from _curtailment(ledger, load)


def _curtailment(ledger: Ledger, load: Load) -> Iterator[str]:
    result, name = ledger.result, load.id
    bought, unbid = result.purchase_mw[name], non_dispatchable_mw(load)
    baseline, reference = baseline_mw(ledger.case, load), result.reference_withdrawal_mw[name]
    curtailed = max(baseline - bought, 0.0)  # negative only if the up ramp is violated
    yield from mismatch("D.15.3.3", f"{name}'s curtailment", result.curtailed_mw[name], curtailed)
    yield from mismatch("D.23.5", f"{name}'s reference withdrawal", reference, bought + unbid)
    before, after = _withdrawn_mwh(load, reference + curtailed), _withdrawn_mwh(load, reference)
    if before is not None and after is not None:
        mwh = result.curtailed_mwh[name]
        yield from mismatch("D.24.10", f"{name}'s curtailed MWh", mwh, before - after)


def _withdrawn_mwh(load: Load, level_mw: float) -> float | None:
    """The demand response paper's equation 26; None for a level out of the period's reach."""
    step = 0.0 if load.start_mw is None else load.start_mw - level_mw
    rate = load.ramp_down_mw_per_min if step > 0 else load.ramp_up_mw_per_min
    if rate is None or not step:
        return level_mw * PERIOD_HOURS
    if abs(step) > rate * PERIOD_MINUTES:
        return None
    return level_mw * PERIOD_HOURS + step / 2 * abs(step) / rate / 60
