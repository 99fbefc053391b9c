"""D.23 and D.25: the totals, the costs and the curtailment follow from the schedule."""

from collections.abc import Iterator

from openswem.engine.case import Load, total_mw
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.load_limits import baseline_mw, non_dispatchable_mw
from openswem.engine.checker.tolerance import CENT, MW, mismatch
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
    for load in ledger.case.loads:
        if load.bid:
            yield from _curtailment(ledger, load)
    yield from _costs(ledger)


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


def _costs(ledger: Ledger) -> Iterator[str]:
    case, result, parameters = ledger.case, ledger.result, ledger.case.parameters
    offered = sum(generator.constant_cost for generator in case.generators)
    bid = deficit = 0.0
    doubt, ties = CENT, 0.0
    for quantity, mw, stack, _ in ledger.positions.values():
        if not stack.steps:
            continue
        cost = stack.cost(mw)
        doubt += 2e-6 * max(-stack.steps[0][0], stack.steps[-1][0])
        if quantity.kind in ("purchase", "export"):
            bid -= cost
        elif quantity.kind in ("reserve deficit", "regulation deficit", "risk"):
            deficit += cost
            continue
        else:
            offered += cost
        ties += parameters.tie_breaking_penalty * (stack.end_mw - stack.start_mw)
    yield from mismatch("D.14.1", "offer_cost", result.offer_cost, offered, doubt + ties / 100)

    penalised = [
        (result.energy_shortfall_mw, parameters.energy_deficit_voll * parameters.voll),
        (result.energy_surplus_mw, parameters.energy_excess_voll * parameters.voll),
        *(
            (v.mw, ledger.penalties[v.group])
            for v in result.violations
            if v.group in ledger.penalties
        ),
    ]
    penalties = deficit + sum(mw * penalty for mw, penalty in penalised)
    doubt += sum(2e-6 * penalty + parameters.tie_breaking_penalty * mw for mw, penalty in penalised)
    yield from mismatch("D.21.8", "penalty_cost", result.penalty_cost, penalties, doubt)

    fixed_load = sum(case.load_mw.values()) - sum(total_mw(load.bid) for load in case.loads)
    benefit = (
        parameters.fixed_load_bid_voll * parameters.voll * fixed_load + bid - offered - penalties
    )
    yield from mismatch("D.25.1.12", "net_benefit", result.net_benefit, benefit, doubt + ties)
