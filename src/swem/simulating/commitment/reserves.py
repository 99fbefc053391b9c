"""Adds reserve and regulation to the unit commitment MILP, as a linear approximation of D.17 and
D.18.

It leaves out the minimum output for primary reserve (D.17.2.8), the limits on loads' reserve and
curtailment (D.17.3.6, D.17.3.7, D.17.4), regulation's use of the ramp (D.19.2.3), and slow
reserve's use of a storage facility's ramp (D.19.2.1, D.19.2.2). The engine applies these rules when
it clears each period, so it may find a shortfall that the plan did not. docs/fleets.md also lists
the rules that are simplified.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from openswem.engine.case import Block, Case, Generator, total_mw
from openswem.engine.constraints.reserve_supply import envelope_lines, generation_max_mw
from openswem.engine.numerics import Floats
from openswem.engine.parameters import PERIOD_MINUTES, Parameters
from openswem.engine.preparation import standing_generation_max_mw
from swem.simulating.commitment.algebra import Linear, Model
from swem.simulating.commitment.problem import CommitmentProblem

_NO_LINE = (0.0, inf)  # a slope and an intercept that limit nothing
_NO_LINES = [_NO_LINE] * 3


@dataclass(frozen=True)
class Suppliers:
    """The generators followed by the storage facilities. Each array is by facility and step.

    Imports and loads are modelled as generators, so a load's reserve is included.
    """

    names: list[str]
    output: Linear
    on: Linear
    has_been_on: Linear  # on in both this step and the previous one
    rise: Linear  # the rise in output since the previous step, excluding the jump of a start
    min_mw: Floats
    array: Callable[..., Floats]  # like `Facilities.array`, with storage presented as generators


class Reserves:
    """Adds the variables and constraints of regulation and of each reserve class to a model."""

    def __init__(self, model: Model, problem: CommitmentProblem, suppliers: Suppliers) -> None:
        self._model, self._problem, self._suppliers = model, problem, suppliers
        self._cases = [step.case for step in problem.steps]
        self._shape = suppliers.output.shape
        self.regulation = Linear.of(np.zeros(self._shape))
        self.reserve: dict[str, Linear] = {}
        if any(case.regulation for case in self._cases):
            self._add_regulation()
        for name in sorted({name for case in self._cases for name in case.reserve_classes}):
            self._add_reserve(name)

    def _add_offers(
        self, blocks: Callable[[Generator], tuple[Block, ...]]
    ) -> tuple[Linear, Floats]:
        """Add a variable for each offer at its mean price, and return them with the offered MW."""
        suppliers = self._suppliers
        offered_mw = suppliers.array(lambda unit: total_mw(blocks(unit)))
        cost = suppliers.array(lambda unit: sum(b.price * b.mw for b in blocks(unit)))
        price = cost / np.maximum(offered_mw, 1e-9)
        scheduled = self._model.variables(
            self._shape, high=offered_mw, cost=price * self._problem.hours, where=offered_mw > 0
        )
        can_be_off = (offered_mw > 0) & (suppliers.min_mw > 0)
        self._model.require(scheduled - suppliers.on * offered_mw, high=0, where=can_be_off)
        return scheduled, offered_mw

    def _add_requirement(
        self, supplied: Linear, required: Linear | Floats, penalty: list[float]
    ) -> None:
        """Require supply to meet a requirement, with any deficit at the highest penalty tranche."""
        deficit = self._model.slack(supplied.shape, np.array(penalty) * self._problem.hours)
        self._model.require(supplied + deficit - required, low=0)

    def _add_regulation(self) -> None:
        """Add regulation and its requirement (D.18.1, D.18.2)."""
        suppliers = self._suppliers
        scheduled, offered_mw = self._add_offers(_regulation_blocks)
        limits = suppliers.array(_regulation_range, (0.0, 0.0, 0.0))
        low_mw, high_mw, top_mw = (limits[..., n] for n in range(3))
        is_offered, most_mw = offered_mw > 0, np.maximum(offered_mw, 1e-9)
        # Each row is the convex hull of regulating within the range, and of not regulating.
        above = 1 + np.maximum(top_mw - high_mw, 0) / most_mw
        floor_mw = np.minimum(low_mw, suppliers.min_mw)
        below = 1 + (low_mw - floor_mw) / most_mw
        output, on = suppliers.output, suppliers.on
        self._model.require(output + scheduled * above - on * top_mw, high=0, where=is_offered)
        self._model.require(output - scheduled * below - on * floor_mw, low=0, where=is_offered)
        # A unit regulates only if it begins the period within its range, so it cannot in the step
        # in which it starts.
        starts_outside = is_offered & (low_mw > 0)
        self._model.require(
            scheduled - suppliers.has_been_on * offered_mw, high=0, where=starts_outside
        )
        required_mw = [c.regulation.requirement_mw if c.regulation else 0.0 for c in self._cases]
        penalty = [
            c.parameters.regulation_deficit_voll[-1] * c.parameters.voll for c in self._cases
        ]
        self._add_requirement(scheduled.sum(0), np.array(required_mw), penalty)
        self.regulation = scheduled

    def _add_reserve(self, name: str) -> None:
        """Add one reserve class and its requirement (D.17.2)."""
        model, suppliers = self._model, self._suppliers
        output, on = suppliers.output, suppliers.on
        scheduled, offered_mw = self._add_offers(
            lambda u: u.reserve[name].blocks if name in u.reserve else ()
        )
        self.reserve[name], is_offered = scheduled, offered_mw > 0
        limits = suppliers.array(partial(_reserve_limits, name), (0.0, inf))
        joint_mw, proportion = limits[..., 0], limits[..., 1]
        model.require(
            output + scheduled + self.regulation - on * joint_mw, high=0, where=is_offered
        )
        is_limited = is_offered & np.isfinite(proportion)
        model.require(
            scheduled - output * np.where(is_limited, proportion, 0), high=0, where=is_limited
        )
        self._share_ramps(name, scheduled, offered_mw, proportion)
        lines = suppliers.array(partial(_envelope, name, self._cases[0].parameters), _NO_LINES)
        slope, height = lines[..., 0], lines[..., 1]
        exists = np.isfinite(height)
        under = output[:, :, None] * slope + on[:, :, None] * np.where(exists, height, 0)
        model.require(scheduled[:, :, None] - under, high=0, where=exists)
        effective, effectiveness = self._add_effective_reserve(name, scheduled)
        penalty = [
            case.class_rules(name).deficit_penalties[-1] if name in case.reserve_classes else 0.0
            for case in self._cases
        ]
        self._add_requirement(
            effective, self._add_risk(name, output + scheduled * effectiveness), penalty
        )

    def _share_ramps(
        self, name: str, scheduled: Linear, offered_mw: Floats, proportion: Floats
    ) -> None:
        """Limit slow reserve plus the rise in output to what a unit can ramp (D.19.2.1,
        D.19.2.2).
        """
        case = next(case for case in self._cases if name in case.reserve_classes)
        response_s = case.class_rules(name).response_s
        if response_s <= case.parameters.combined_ramp_threshold_s:
            return
        suppliers, ratio = self._suppliers, response_s / (60 * PERIOD_MINUTES)
        rate = suppliers.array(lambda unit: unit.ramp_up_mw_per_min or 0.0)
        applies = (offered_mw > 0) & [not step.is_look_ahead for step in self._problem.steps]
        response = suppliers.rise * ratio + scheduled
        most_mw = np.maximum(offered_mw, rate * response_s / 60)
        self._model.require(response, high=most_mw, where=applies)
        share = np.maximum(np.where(is_limited := np.isfinite(proportion), proportion, 0), ratio)
        self._model.require(response - suppliers.output * share, high=0, where=applies & is_limited)

    def _add_effective_reserve(self, name: str, scheduled: Linear) -> tuple[Linear, Floats]:
        """Return the effective reserve, and each offer's effectiveness (D.17.3.1 to D.17.3.3)."""
        groups = {g.id: g for c in self._cases for g in c.reserve_groups if g.reserve_class == name}
        numbers: dict[str | None, int] = {group: n for n, group in enumerate(groups, 1)}
        member_of = self._suppliers.array(
            lambda unit: numbers.get(unit.reserve[name].group, 0) if name in unit.reserve else 0
        )
        effective, effectiveness = (scheduled * (member_of == 0)).sum(0), np.ones(self._shape)
        for number, group in enumerate(groups.values(), 1):
            mw, share = np.array([(b.mw, b.effectiveness) for b in group.blocks]).T[..., None]
            filled = self._model.variables((len(mw), self._shape[1]), high=mw)
            self._model.require(filled.sum(0) - (scheduled * (member_of == number)).sum(0), high=0)
            effective += (filled * share).sum(0)
            effectiveness[member_of == number] = share[0, 0]
        return effective, effectiveness

    def _add_risk(self, name: str, lost: Linear) -> Linear:
        """Return the risk, which is the largest loss that the class must cover (D.17.1).

        `lost` is the output and effective reserve that each facility's trip would remove.
        """
        model, suppliers = self._model, self._suppliers
        minimum_mw, adjustment, response, damping = np.array(
            [_risk_rules(case, name) for case in self._cases]
        ).T
        kinds = suppliers.array(
            lambda u: (u.risk == "primary", u.risk == "secondary", u.damping), (0,) * 3
        )
        is_primary, is_secondary, damps = (kinds[..., n].astype(bool) for n in range(3))
        damped = suppliers.output * (damps * damping)
        # secondary risk plus damping, less load response: the same for every contingency
        common = model.variables(self._shape[1:], low=-inf)
        response_mw = response * self._problem.load_mw.sum(axis=0)
        model.require((lost * is_secondary + damped).sum(0) - response_mw - common, low=0, high=0)
        own = lost * ~is_secondary - damped  # what this unit's own trip adds to `common`
        risk = model.variables(self._shape[1:], low=minimum_mw)
        has_output = suppliers.array(lambda unit: bool(unit.energy)).astype(bool)
        model.require((own + common) * adjustment - risk, high=0, where=is_primary & has_output)
        for at, case in enumerate(self._cases):
            for group in (each for each in case.risk_groups if each.is_covered_by(name)):
                members = np.isin(suppliers.names, group.generators)
                together = own[members, at].sum(0)[None] + common[at]
                model.require(together * adjustment[at] - risk[at], high=0)
        return risk


def _risk_rules(case: Case, name: str) -> tuple[float, float, float, float]:
    if (rules := case.reserve_classes.get(name)) is None:
        return 0.0, 0.0, 0.0, 0.0
    return rules.minimum_risk_mw, rules.risk_adjustment, rules.load_response, rules.gt_damping


def _regulation_blocks(unit: Generator) -> tuple[Block, ...]:
    return unit.regulation.blocks if unit.regulation and unit.energy else ()


def _top_mw(unit: Generator) -> float:
    """Return a unit's maximum output: its capacity, or else the top of its energy offer."""
    offered_mw = min(unit.min_output_mw, 0.0) + total_mw(unit.energy)
    return offered_mw if unit.capacity_mw is None else unit.capacity_mw


def _regulation_range(unit: Generator) -> tuple[float, float, float]:
    offer = unit.regulation
    return (offer.min_mw, offer.max_mw, _top_mw(unit)) if offer else (0.0, 0.0, 0.0)


def _reserve_limits(name: str, unit: Generator) -> tuple[float, float]:
    """Return the joint limit on energy, regulation and reserve, and the reserve proportion."""
    if (offer := unit.reserve.get(name)) is None:
        return 0.0, inf
    return generation_max_mw(unit, offer), inf if offer.proportion is None else offer.proportion


def _envelope(name: str, parameters: Parameters, unit: Generator) -> list[tuple[float, float]]:
    """Return the slope and intercept of each side of the envelope (D.17.2.5 to D.17.2.7)."""
    offer = unit.reserve.get(name)
    if offer is None or (envelope := offer.envelope) is None:
        return _NO_LINES
    lines = envelope_lines(envelope, standing_generation_max_mw(unit, offer), parameters)
    return [line or _NO_LINE for line in lines]
