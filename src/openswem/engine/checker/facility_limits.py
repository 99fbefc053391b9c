"""The checker's statement of the constraints on storage, generators and loads.

Each constraint is restated from the rules as a `Limit` on scheduled quantities. The binary
variables are fixed at the result's values, so no big-M is needed. The ramp limits and regulation
eligibility are derived here again, and not taken from the engine's `preparation.py`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from openswem.engine.case import (
    CONTINGENCY,
    PRIMARY,
    Case,
    ClassRules,
    Generator,
    Intertie,
    Load,
    RegulationOffer,
    Storage,
    total_mw,
)
from openswem.engine.checker.terms import Limit, LimitName, Quantity, check_equal
from openswem.engine.parameters import PERIOD_MINUTES, Parameters
from openswem.engine.result import BinaryValues, Result

# For each clause: the shares of primary and of contingency reserve that it counts, and the hours
# for which the facility must be able to sustain them.
_DISCHARGE_ROWS = {
    "D.19A.1": (1 / 3, 2 / 3, 1 / 2),
    "D.19A.2": (1.0, 0.0, 1 / 6),
    "D.19A.3": (0.0, 1.0, 1 / 2),
}

ROUNDING_MW = 1e-6
FAR_MW = 0.01
_STORAGE_CLAUSES = {"D.17.2.4": "D.17.2.4A", "D.18.1.3": "D.18.1.6", "D.18.1.4": "D.18.1.7"}


def drain_mw(storage: Storage, schedule_mw: float) -> float:
    """Return the rate at which the stored energy falls, net of efficiency losses."""
    discharge, charge = max(schedule_mw, 0.0), max(-schedule_mw, 0.0)
    return discharge / storage.discharge_efficiency - storage.charge_efficiency * charge


def storage_limits(storage: Storage, discharging: bool) -> Iterator[Limit]:
    """D.19A: yield the limits that the state of charge puts on a storage facility."""
    name, size = storage.id, storage.energy_mwh
    ec, ed = storage.charge_efficiency, storage.discharge_efficiency
    energy, drain = Quantity("energy", name), Quantity("drain", name)
    regulation = [Quantity("regulation", name)] if storage.regulation else []
    yield Limit(LimitName("D.19A.discharging", name), {energy: 1 / ed, drain: -1}, 0.0)
    yield Limit(LimitName("D.19A.charging", name), {energy: ec, drain: -1}, 0.0)

    stored_mwh = (storage.state_of_charge - storage.min_state_of_charge) * size
    for clause, (primary, contingency, hours) in _DISCHARGE_ROWS.items():
        terms = {drain: 1.0} | dict.fromkeys(regulation, 1 / ed)
        for reserve_class, share in (PRIMARY, primary), (CONTINGENCY, contingency):
            if share and reserve_class in storage.reserve:
                terms[Quantity("reserve", name, reserve_class)] = share / ed
        yield Limit(LimitName(clause, name), terms, stored_mwh / hours, "facility")

    room_mwh = (storage.max_state_of_charge - storage.state_of_charge) * size
    terms = {energy: -(1 / ed if discharging else ec)} | dict.fromkeys(regulation, ec)
    yield Limit(LimitName("D.19A.4", name), terms, 2 * room_mwh, "facility")


def check_state_of_charge(storage: Storage, result: Result) -> Iterator[str]:
    size = storage.energy_mwh
    state = storage.state_of_charge - drain_mw(storage, result.energy_mw[storage.id]) / 2 / size
    tolerance = 2e-9 + 1e-6 / storage.discharge_efficiency / size  # both figures are rounded
    what = f"{storage.id}'s state of charge"
    yield from check_equal("D.25.1.14", what, result.state_of_charge[storage.id], state, tolerance)


def expected_start(generator: Generator | Intertie, parameters: Parameters) -> float | None:
    """Return the measured output, ramped toward the prior schedule until the period starts."""
    measured, prior = generator.start_mw, generator.prior_schedule_mw
    if measured is None:
        return prior
    if prior is None:
        return measured
    minutes = parameters.start_ramp_minutes
    up, down = generator.ramp_up_mw_per_min, generator.ramp_down_mw_per_min
    if prior >= measured:
        return prior if up is None else min(prior, measured + minutes * up)
    return prior if down is None else max(prior, measured - minutes * down)


def ramp_origin(unit: Generator, parameters: Parameters) -> float | None:
    """Return the output from which an upward ramp is measured.

    For a unit that `starts_and_stops`, it is at most one period's ramp below minimum stable load.
    """
    start, up = expected_start(unit, parameters), unit.ramp_up_mw_per_min
    if start is None or up is None or not (unit.starts_and_stops and unit.min_stable_load_mw):
        return start
    return max(start, unit.min_stable_load_mw - parameters.end_ramp_minutes * up)


def ramp_range(unit: Generator, parameters: Parameters) -> tuple[float | None, float | None]:
    """D.19.1: return the lowest and highest output that a unit can reach. None means no limit."""
    start, origin = expected_start(unit, parameters), ramp_origin(unit, parameters)
    if start is None or origin is None:
        return None, None
    up, down = unit.ramp_up_mw_per_min, unit.ramp_down_mw_per_min
    lowest = None if down is None else start - parameters.end_ramp_minutes * down
    may_stop = unit.starts_and_stops and unit.min_stable_load_mw > 0
    if may_stop and lowest is not None and lowest <= unit.min_stable_load_mw + ROUNDING_MW:
        lowest = None
    return lowest, None if up is None else origin + parameters.end_ramp_minutes * up


def offered_max_mw(generator: Generator) -> float:
    return min(generator.min_output_mw, 0.0) + total_mw(generator.energy)


def regulation_exclusion(case: Case, generator: Generator, offer: RegulationOffer) -> str | None:
    """Return the reason that a regulation offer does not count, or None if it counts."""
    start = expected_start(generator, case.parameters)
    if case.regulation is None:
        return "the period needs no regulation"
    if total_mw(offer.blocks) <= 0:
        return "it offers no quantity"
    if any(storage.id == generator.id for storage in case.storage):
        return None if total_mw(generator.energy) else "it has no energy offer"
    if offered_max_mw(generator) <= offer.min_mw + ROUNDING_MW:
        return "the energy offered does not exceed the regulation minimum"
    if start is not None and not offer.min_mw - ROUNDING_MW <= start <= offer.max_mw + ROUNDING_MW:
        return "the unit is expected to start the period outside its regulation range"
    return None


def unit_limits(case: Case, result: Result, named: Collection[str]) -> Iterator[Limit]:
    """Yield the limits on every generator and storage facility.

    To save time, this skips an energy-only unit that is far from its limits, unless it is `named`
    in the result's binding constraints or violations.
    """
    classes, switches = {x: case.class_rules(x) for x in case.reserve_classes}, result.switches
    storage = {each.id: each for each in case.storage}
    for unit in case.generators:
        if store := storage.get(unit.id):
            yield from UnitLimits(case, classes, unit, switches, _STORAGE_CLAUSES)
            yield from storage_limits(store, switches.discharging.get(unit.id, False))
        elif unit.id in named or not _is_far_from_limits(
            unit, result.energy_mw[unit.id], case.parameters
        ):
            yield from UnitLimits(case, classes, unit, switches, {})


def _is_far_from_limits(unit: Generator, mw: float, parameters: Parameters) -> bool:
    """Return whether a unit has only capacity and ramp limits, and is near none of them.

    Such a unit is not checked, so a new limit in `UnitLimits` must also make this return False.
    """
    if unit.reserve or unit.regulation or unit.min_stable_load_mw or unit.min_output_mw > 0:
        return False
    capacity = unit.capacity_mw  # a capacity that covers the whole offer is redundant
    if capacity is not None and not (mw < capacity - FAR_MW or offered_max_mw(unit) <= capacity):
        return False
    if (start := expected_start(unit, parameters)) is None:
        return True
    up, down = unit.ramp_up_mw_per_min, unit.ramp_down_mw_per_min
    minutes = parameters.end_ramp_minutes
    return (up is None or mw < start + minutes * up - FAR_MW) and (
        down is None or mw > start - minutes * down + FAR_MW
    )


class UnitLimits:
    """Iterates over the limits on one generator or storage facility."""

    def __init__(
        self,
        case: Case,
        classes: Mapping[str, ClassRules],
        generator: Generator,
        switches: BinaryValues,
        clauses: Mapping[str, str],
    ) -> None:
        self.classes, self.clauses = classes, clauses
        self.case, self.unit, self.switches = case, generator, switches
        self.energy = Quantity("energy", generator.id)
        self.start = ramp_origin(generator, case.parameters)
        offer = generator.regulation
        self.regulation_offer = (
            None if not offer or regulation_exclusion(case, generator, offer) else offer
        )

    def __iter__(self) -> Iterator[Limit]:
        yield from self.energy_limits()
        if self.unit.capacity_mw is not None and not self.unit.reserve:
            yield self.soft("D.17.2.4", self.output(), self.unit.capacity_mw)
        for name in self.unit.reserve:
            yield from self.reserve_limits(name)
            yield from self.slow_reserve_limits(name)
        if self.regulation_offer:
            yield from self.regulation_limits(self.regulation_offer)

    def soft(
        self, clause: str, terms: dict[Quantity, float], max_mw: float, name: str | None = None
    ) -> Limit:
        """Return a limit on this facility that may be violated at the facility penalty."""
        clause = self.clauses.get(clause, clause)
        return Limit(LimitName(clause, self.unit.id, name), terms, max_mw, "facility")

    def hard(
        self, clause: str, terms: dict[Quantity, float], max_mw: float, name: str | None = None
    ) -> Limit:
        return Limit(LimitName(clause, self.unit.id, name), terms, max_mw)

    def output(self) -> dict[Quantity, float]:
        """Return the terms for energy plus regulation, which share capacity with any reserve."""
        if self.regulation_offer:
            return {self.energy: 1, Quantity("regulation", self.unit.id): 1}
        return {self.energy: 1}

    def energy_limits(self) -> Iterator[Limit]:
        unit, energy = self.unit, self.energy
        if unit.min_output_mw > 0:
            yield self.hard("D.15.min-output", {energy: -1}, -unit.min_output_mw)
        if unit.min_stable_load_mw > 0:
            if self.switches.committed.get(unit.id):
                yield self.soft("D.15.1.3.2", {energy: -1}, -unit.min_stable_load_mw)
            else:
                yield self.soft("D.15.1.3.1", {energy: 1}, 0.0)
                yield self.soft("D.15.1.3.2", {energy: -1}, 0.0)
        lowest, highest = ramp_range(unit, self.case.parameters)
        if highest is not None:
            yield self.soft("D.19.1.1", {energy: 1}, highest)
        if lowest is not None:
            yield self.soft("D.19.1.2", {energy: -1}, -lowest)

    def reserve_limits(self, name: str) -> Iterator[Limit]:
        """D.17.2: yield the limits on one class of reserve."""
        unit, offer = self.unit, self.unit.reserve[name]
        reserve = Quantity("reserve", unit.id, name)
        if offer.proportion is not None:
            yield self.soft("D.17.2.3", {reserve: 1, self.energy: -offer.proportion}, 0.0, name)
        stated = [mw for mw in (offer.generation_max_mw, unit.capacity_mw) if mw is not None]
        maxima = stated or [offered_max_mw(unit)]
        yield self.soft("D.17.2.4", self.output() | {reserve: 1}, min(maxima), name)
        if not (envelope := offer.envelope):
            return
        parameters, top = self.case.parameters, maxima[0]
        corners = [
            (top, 0.0),
            (parameters.high_load_share * top, envelope.high_reserve_mw),
            (parameters.medium_load_share * top, envelope.medium_reserve_mw),
            (envelope.low_load_mw, envelope.low_reserve_mw),
        ]
        for segment, (upper, lower) in enumerate(pairwise(corners), start=5):
            if upper[0] > lower[0]:
                slope = (upper[1] - lower[1]) / (upper[0] - lower[0])
                terms = {reserve: 1, self.energy: -slope}
                yield self.soft(f"D.17.2.{segment}", terms, lower[1] - slope * lower[0], name)
        if envelope.low_load_mw > 0 and self.classes[name].low_load_switch:
            if self.switches.reserve_eligible.get(unit.id):
                yield self.hard("D.17.2.8.2", {self.energy: -1}, -envelope.low_load_mw, name)
            else:
                yield self.hard("D.17.2.8.1", {reserve: 1}, 0.0, name)

    def is_slow(self, seconds: float) -> bool:
        return seconds > self.case.parameters.combined_ramp_threshold_s

    def slow_reserve_limits(self, name: str) -> Iterator[Limit]:
        if self.start is None:
            return
        offer, seconds = self.unit.reserve[name], self.classes[name].response_s
        reserve = Quantity("reserve", self.unit.id, name)
        yield from self.shared_ramp_limits("D.19.2.1", reserve, total_mw(offer.blocks), seconds)
        if self.is_slow(seconds) and offer.proportion is not None:
            ratio = seconds / 60 / PERIOD_MINUTES
            terms = {reserve: 1, self.energy: ratio - max(offer.proportion, ratio)}
            yield self.soft("D.19.2.2", terms, ratio * self.start, name)

    def shared_ramp_limits(
        self, clause: str, response: Quantity, offered_mw: float, seconds: float
    ) -> Iterator[Limit]:
        rate = self.unit.ramp_up_mw_per_min
        if self.start is not None and rate is not None and self.is_slow(seconds):
            ratio = seconds / 60 / PERIOD_MINUTES
            maximum = max(offered_mw, rate * seconds / 60) + ratio * self.start
            yield self.soft(
                clause, {response: 1, self.energy: ratio}, maximum, response.reserve_class
            )

    def regulation_limits(self, offer: RegulationOffer) -> Iterator[Limit]:
        regulation = Quantity("regulation", self.unit.id)
        if self.switches.regulation_eligible.get(self.unit.id):
            yield self.soft("D.18.1.3", {self.energy: 1, regulation: 1}, offer.max_mw)
            yield self.soft("D.18.1.4", {self.energy: -1, regulation: 1}, -offer.min_mw)
        else:
            yield self.hard("D.18.1.5", {regulation: 1}, 0.0)
        seconds = self.case.parameters.regulation_response_s
        yield from self.shared_ramp_limits("D.19.2.3", regulation, total_mw(offer.blocks), seconds)


def non_dispatchable_mw(load: Load) -> float:
    """D.23.5: return the part of a facility's load that its bid does not cover."""
    bid = total_mw(load.bid)
    return (bid if load.total_load_mw is None else load.total_load_mw) - bid


def purchase_after_ramp(case: Case, load: Load, rate: float | None, sign: int) -> float | None:
    """Return the purchase that a load can ramp to: PurchaseEndMax (`sign` +1) or PurchaseEndMin.

    This is equation 18 of the demand response paper, which docs/engine.md cites.
    """
    if load.start_mw is None or rate is None:
        return None
    return (
        load.start_mw - non_dispatchable_mw(load) + sign * rate * case.parameters.end_ramp_minutes
    )


def baseline_mw(case: Case, load: Load) -> float:
    """D.15.3.3: return the purchase at which nothing is curtailed."""
    end_max = purchase_after_ramp(case, load, load.ramp_up_mw_per_min, +1)
    return total_mw(load.bid) if end_max is None else min(total_mw(load.bid), end_max)


def load_limits(case: Case, switches: BinaryValues) -> Iterator[Limit]:
    """Yield the limits on each load facility, on each load zone and on all loads together."""
    zones: dict[str | None, list[Load]] = {}
    for load in case.loads:
        zones.setdefault(load.zone, []).append(load)
        if load.bid:
            yield from _load_ramp_limits(case, load)
            yield from _one_service_limits(case, load, switches.curtailable.get(load.id, False))
    for zone in case.load_zones:
        yield from _response_limits(
            case, zones.get(zone.id, []), "D.17.3.6", zone.id, zone.response_max_mw
        )
    if case.load_response_max_mw is not None:
        yield from _response_limits(case, case.loads, "D.17.4.1", "", case.load_response_max_mw)
    for name, rules in case.reserve_classes.items():
        if rules.load_share_max is not None:
            terms = _load_reserve_terms(case.loads, name) | {
                Quantity("risk", "", name): -rules.load_share_max
            }
            yield Limit(LimitName("D.17.3.7", "", name), terms, 0.0)


def _load_ramp_limits(case: Case, load: Load) -> Iterator[Limit]:
    purchase = Quantity("purchase", load.id)
    for clause, rate, sign in (
        ("D.19.3.1", load.ramp_up_mw_per_min, +1),
        ("D.19.3.2", load.ramp_down_mw_per_min, -1),
    ):
        if (end := purchase_after_ramp(case, load, rate, sign)) is not None:
            yield Limit(LimitName(clause, load.id), {purchase: sign}, sign * end, "facility")


def _one_service_limits(case: Case, load: Load, curtailable: bool) -> Iterator[Limit]:
    for name in load.reserve:
        if curtailable:
            yield Limit(
                LimitName("D.17.4.2.2", load.id, name), _load_reserve_terms([load], name), 0.0
            )
        else:
            terms = {Quantity("purchase", load.id): -1.0}
            yield Limit(LimitName("D.17.4.2.1", load.id, name), terms, -baseline_mw(case, load))


def _response_limits(
    case: Case, loads: Sequence[Load], clause: str, about: str, max_mw: float
) -> Iterator[Limit]:
    bidders = [load for load in loads if load.bid]
    purchases = {Quantity("purchase", load.id): -1.0 for load in bidders}
    max_mw -= sum(baseline_mw(case, load) for load in bidders)
    names: list[str | None] = list(case.reserve_classes)
    for name in names or [None]:
        yield Limit(
            LimitName(clause, about, name), purchases | _load_reserve_terms(loads, name), max_mw
        )


def _load_reserve_terms(loads: Sequence[Load], name: str | None) -> dict[Quantity, float]:
    return {Quantity("reserve", load.id, name): 1 for load in loads if name in load.reserve}
