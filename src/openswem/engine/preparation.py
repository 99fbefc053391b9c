"""Pre-processing: the quantities that are derived from a case before the solve.

These include each facility's expected start and ramp limits, the fixed load at each node, and
whether a regulation offer counts. The checker derives the same quantities independently.
"""

from openswem.engine.case import (
    Case,
    Generator,
    Intertie,
    Load,
    ReserveOffer,
    StorageOffer,
    total_mw,
)
from openswem.engine.parameters import Parameters

TOLERANCE_MW = 1e-6


def lowest_output_mw(generator: Generator) -> float:
    """Return the output at which the generator's energy blocks start."""
    return min(0.0, generator.min_output_mw)


def highest_output_mw(generator: Generator) -> float:
    return lowest_output_mw(generator) + total_mw(generator.energy)


def expected_start_mw(generator: Generator | Intertie, parameters: Parameters) -> float | None:
    """Return the output expected at the start of the period, or None if it is unknown.

    This is the measured output, ramped toward the prior schedule until the period starts.
    """
    start, prior = generator.start_mw, generator.prior_schedule_mw
    if start is None or prior is None:
        return prior if start is None else start
    rate = generator.ramp_up_mw_per_min if prior > start else generator.ramp_down_mw_per_min
    if rate is None:
        return prior
    reach = rate * parameters.start_ramp_minutes
    return min(max(prior, start - reach), start + reach)


def end_limits_mw(
    facility: Generator | Intertie | Load, parameters: Parameters
) -> tuple[float | None, float | None]:
    """Return the lowest and highest level that a facility can ramp to. None means no limit.

    The rules call these GenerationEndMin and GenerationEndMax, or PurchaseEndMin and Max.
    """
    if isinstance(facility, Load):
        start = None if facility.start_mw is None else facility.start_mw - unbid_mw(facility)
    else:
        start = expected_start_mw(facility, parameters)
    if start is None:
        return None, None
    down, up = facility.ramp_down_mw_per_min, facility.ramp_up_mw_per_min
    end_min = None if down is None else start - down * parameters.end_ramp_minutes
    end_max = None if up is None else start + up * parameters.end_ramp_minutes
    if isinstance(facility, Generator) and facility.starts_and_stops:
        stable_mw = facility.min_stable_load_mw
        if stable_mw and end_max is not None:
            end_max = max(end_max, stable_mw)
        if stable_mw and end_min is not None and end_min <= stable_mw + TOLERANCE_MW:
            end_min = None
    return end_min, end_max


def start_up_jump_mw(generator: Generator, start_mw: float, parameters: Parameters) -> float:
    """Return how far `starts_and_stops` lets a unit rise above what its ramp rate allows."""
    rate = generator.ramp_up_mw_per_min
    if rate is None or not (generator.starts_and_stops and generator.min_stable_load_mw):
        return 0.0
    return max(generator.min_stable_load_mw - start_mw - rate * parameters.end_ramp_minutes, 0.0)


def needs_commitment(generator: Generator) -> bool:
    """Return whether D.15.1.3 needs a binary variable. A unit that offers no energy is off."""
    return generator.min_stable_load_mw > 0 and bool(generator.energy or generator.min_output_mw)


def unbid_mw(load: Load) -> float:
    """D.23.5: return NonDispLoad, the part of a facility's load that its bid does not cover."""
    return 0.0 if load.total_load_mw is None else load.total_load_mw - total_mw(load.bid)


def uncurtailed_purchase_mw(load: Load, parameters: Parameters) -> float:
    """D.15.3.3: return the purchase from which curtailment is measured."""
    _, end_max = end_limits_mw(load, parameters)
    return total_mw(load.bid) if end_max is None else min(end_max, total_mw(load.bid))


def fixed_load_mw(case: Case) -> dict[str, float]:
    """Return the load forecast at each node, less the quantities bid there."""
    fixed = dict(case.load_mw)
    for load in case.loads:
        for node, share in load.node_shares().items():
            fixed[node] = fixed.get(node, 0.0) - share * total_mw(load.bid)
    return fixed


def standing_generation_max_mw(generator: Generator, offer: ReserveOffer) -> float:
    """Return the limit on energy plus reserve: the offer's, else the capacity, else all offered."""
    if offer.generation_max_mw is not None:
        return offer.generation_max_mw
    return highest_output_mw(generator) if generator.capacity_mw is None else generator.capacity_mw


def can_regulate(generator: Generator, parameters: Parameters) -> bool:
    """Return whether the facility's regulation offer counts in this period."""
    offer = generator.regulation
    if offer is None or not offer.blocks:
        return False
    if isinstance(generator, StorageOffer):
        return bool(generator.energy)
    start = expected_start_mw(generator, parameters)
    return highest_output_mw(generator) > offer.min_mw + TOLERANCE_MW and (
        start is None or offer.min_mw - TOLERANCE_MW <= start <= offer.max_mw + TOLERANCE_MW
    )
