"""Adds the generators to the unit commitment MILP: output, starts, stops, minimum times and ramps.

This is the usual tight formulation with on, start and stop variables. Output above the minimum is
split into segments, and minimum times are sums of starts and stops over a window.
"""

from functools import partial
from math import inf

import numpy as np

from openswem.engine.case import Generator
from openswem.engine.numerics import Floats, Mask
from swem.simulating.commitment.algebra import Linear, Model
from swem.simulating.commitment.problem import MIN_OUTPUT_MW, CommitmentCosts, CommitmentProblem

# A plan that used a whole ramp would leave the engine no marginal MW to set the price with.
RAMP_MARGIN_SHARE, MIN_RAMP_MARGIN_MW = 0.02, 0.4
# Dollars for breaking a ramp limit or a minimum time, which only a user's own commitment or the
# initial output can force.
BROKEN_LIMIT_PENALTY = 1e7


def planned_ramp_mw(ramp_mw: Floats) -> Floats:
    """Return the part of a period's ramp that a plan may use."""
    less_margin = np.minimum(ramp_mw * (1 - RAMP_MARGIN_SHARE), ramp_mw - MIN_RAMP_MARGIN_MW)
    planned: Floats = np.maximum(less_margin, 0)
    return planned


class Units:
    """The generators' variables and constraints. Each array is by unit and step."""

    def __init__(self, model: Model, problem: CommitmentProblem) -> None:
        self._model, self._problem = model, problem
        units, steps = problem.units, problem.steps
        self.shape = units.shape
        self._read_commitment()
        self._read_offers()
        is_look_ahead = np.array([step.is_look_ahead for step in steps])
        self.is_binary: Mask = self.is_committed & ~is_look_ahead

        low, high = self.on_bounds = self._bounds_on_commitment()
        hourly_cost = self._minimum_cost + self._costs("no_load_per_hour")
        committed = model.variables(
            self.shape,
            low=low,
            high=high,
            cost=hourly_cost * problem.hours,
            where=self.is_committed,
        )
        self.on: Linear = committed + ~self.is_committed
        self._add_starts_and_stops()
        segments = model.variables(
            self._segment_mw.shape,
            high=self._segment_mw,
            cost=self._segment_price * problem.hours[:, None],
            where=self._segment_mw > 0,
        )
        self._above_minimum = segments.sum(2)
        self.output: Linear = self.on * self.min_mw + self._above_minimum
        self._limit_segments(segments)
        self._limit_ramps()
        self._keep_minimum_times()

    def _read_commitment(self) -> None:
        problem, units = self._problem, self._problem.units
        controlled = units.is_controlled.sum(axis=1) > 0
        self._commitment = [
            [each.get(name) if controlled[number] else None for each in problem.commitment]
            for number, name in enumerate(units.names)
        ]
        self.is_planned_on_and_off: Mask = np.array([any(e) for e in self._commitment], dtype=bool)
        fixed = [step.fixed.get(name, np.nan) for name in units.names for step in problem.steps]
        self._fixed = np.where(units.is_controlled, np.reshape(fixed, self.shape), np.nan)
        self._has_fixed: Mask = np.isfinite(self._fixed).sum(axis=1, keepdims=True) > 0
        known = problem.initial.output_mw
        self._initial_mw = np.array([known.get(name, np.nan) for name in units.names], dtype=float)
        held = problem.initial.periods_in_state
        self._initial_periods = np.array([held.get(name, 0) for name in units.names])

    def _costs(self, field: str) -> Floats:
        """Return one field of `CommitmentCosts`, by unit and step."""
        free = CommitmentCosts()
        values = [getattr(each or free, field) for steps in self._commitment for each in steps]
        return np.array(values, dtype=float).reshape(self.shape)

    def _read_offers(self) -> None:
        units, case = self._problem.units, self._problem.steps[0].case
        most_blocks = int(units.array(lambda unit: len(unit.energy)).max(initial=1))
        blocks = units.array(partial(_blocks, most_blocks), [(0.0, 0.0)] * most_blocks)
        price, width_mw = blocks[..., 0], blocks[..., 1]
        capacity_mw = units.array(lambda u: inf if u.capacity_mw is None else u.capacity_mw)
        top_mw = np.minimum(width_mw.cumsum(axis=2), capacity_mw[..., None])
        self.stable_mw = units.array(lambda unit: unit.min_stable_load_mw)
        min_mw = np.ceil(np.round(self.stable_mw * 10, 5)) / 10
        min_mw = np.maximum(min_mw, MIN_OUTPUT_MW * self.is_planned_on_and_off[:, None])
        # the minimum output when on, even if the unit is unavailable
        self.min_on_mw: Floats = min_mw
        self.is_available: Mask = top_mw[..., -1] >= np.maximum(min_mw, MIN_OUTPUT_MW) - 1e-6
        self.max_mw: Floats = top_mw[..., -1] * self.is_available
        self.min_mw: Floats = min_mw * self.is_available
        self.is_committed: Mask = np.broadcast_to(min_mw.any(axis=1, keepdims=True), self.shape)

        top_mw = top_mw * self.is_available[..., None]
        below_mw = np.diff(np.minimum(top_mw, self.min_mw[..., None]), axis=2, prepend=0)
        self._minimum_cost = (below_mw * price).sum(axis=2)
        self._segment_mw = np.round(np.diff(top_mw, axis=2, prepend=0) - below_mw, 6)
        self._segment_price = price

        minutes = case.parameters.end_ramp_minutes
        rates = units.array(_ramp_rates, (inf, inf)) * minutes
        self.ramp_up_mw, self.ramp_down_mw = rates[..., 0], rates[..., 1]  # in one period
        self.starts_freely = units.array(lambda unit: unit.starts_and_stops).astype(bool)

    def _bounds_on_commitment(self) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds of the on variables.

        They come from minimum times that began before the plan, outages and the user's commitment.
        """
        steps = self._problem.steps
        elapsed = np.array([step.first - steps[0].first for step in steps])
        held = self._initial_periods[:, None]
        unbroken = np.logical_and.accumulate(self.is_available & (self._fixed != 0), axis=1)
        must_run = (held > 0) & (held + elapsed < self._costs("min_up_periods")[:, :1]) & unbroken
        must_rest = (held < 0) & (elapsed - held < self._costs("min_down_periods")[:, :1])
        is_free = np.isnan(self._fixed)
        high = np.where(is_free, ~must_rest, self._fixed) * self.is_available
        return np.minimum(np.where(is_free, must_run, self._fixed), high), high

    def _add_starts_and_stops(self) -> None:
        model = self._model
        is_first = np.arange(self.shape[1]) == 0
        is_known = ~np.isnan(self._initial_mw)
        self._follows = ~is_first | is_known[:, None]  # the state one step earlier is known
        self._was_on = np.where(self.is_committed[:, 0], self._initial_mw > 1e-6, True)
        may_change = self.is_committed & self._follows
        cost = self._costs("start")
        self._start = model.variables(self.shape, high=1, cost=cost, where=may_change)
        self._stop = model.variables(self.shape, high=1, where=may_change)
        model.require(
            self.on - self.on.previous_step(self._was_on) - self._start + self._stop,
            low=0,
            high=0,
            where=self.is_committed & self._follows,
        )

    def _ramps_mw(self) -> tuple[Floats, Floats]:
        """Return the MW by which each unit may ramp up and down in each step.

        Hourly demand changes all at once at the start of the hour, so a step of one hour gets only
        one period's ramp.
        """
        periods = [
            s.periods if s.is_look_ahead and s.periods > 2 else 1 for s in self._problem.steps
        ]
        most_mw = np.fmax(self.max_mw.max(axis=1), self._initial_mw)[:, None]
        up, down = (
            np.where(each >= most_mw, most_mw, np.minimum(planned_ramp_mw(each) * periods, most_mw))
            for each in (self.ramp_up_mw, self.ramp_down_mw)
        )
        return up, down

    def _start_room_mw(self, up_mw: Floats) -> Floats:
        """Return how far above its minimum a unit can get in the step in which it starts."""
        room: Floats = np.maximum(up_mw - self.min_mw, np.where(self.starts_freely, 0, -inf))
        return room

    def _limit_segments(self, segments: Linear) -> None:
        """Limit each segment to its width when the unit is on, and to what a start can reach."""
        width_mw = self._segment_mw
        room_mw = np.maximum(self._start_room_mw(self._ramps_mw()[0]), 0)[..., None]
        reached_mw = np.clip(room_mw - (width_mw.cumsum(axis=2) - width_mw), 0, width_mw)
        self._model.require(
            segments
            - self.on[:, :, None] * width_mw
            + self._start[:, :, None] * (width_mw - reached_mw),
            high=0,
            where=self.is_committed[..., None] & (width_mw > 0),
        )

    def _limit_ramps(self) -> None:
        """Add the ramp limits (D.19.1), with our assumption of how a unit starts and stops."""
        model, (up_mw, down_mw) = self._model, self._ramps_mw()
        initial_mw = np.nan_to_num(self._initial_mw)
        earlier_min_mw = np.concatenate([self.min_mw[:, :1], self.min_mw[:, :-1]], axis=1)
        before = self._above_minimum.previous_step(initial_mw - self.min_mw[:, 0] * self._was_on)
        was_on = self.on.previous_step(self._was_on)
        range_mw = self.max_mw - self.min_mw
        earlier_range_mw = np.concatenate([initial_mw[:, None], range_mw[:, :-1]], axis=1)
        start_mw = self._start_room_mw(up_mw)
        stop_mw = down_mw - earlier_min_mw * ~(self.starts_freely | ~self.is_available)
        may_break = self._has_fixed | (np.arange(self.shape[1]) == 0)
        rising = self._follows & ((up_mw < range_mw) | (start_mw < 0))
        falling = self._follows & (np.minimum(down_mw, stop_mw) < earlier_range_mw)
        up_break, down_break = (
            model.slack(self.shape, BROKEN_LIMIT_PENALTY, may_break & each)
            for each in (rising, falling)
        )
        rise = self._above_minimum - before
        # the rise in output above the minimum since the previous step
        self.rise: Linear = rise * self._follows
        self.has_been_on: Linear = self.on - self._start  # on in this step and the previous one
        model.require(
            rise - self.on * up_mw + self._start * (up_mw - start_mw) - up_break,
            high=0,
            where=rising,
        )
        model.require(
            rise + was_on * down_mw - self._stop * (down_mw - stop_mw) + down_break,
            low=0,
            where=falling,
        )

    def _keep_minimum_times(self) -> None:
        """Keep a unit on for its minimum up time, and off for its minimum down time."""
        first = np.array([step.first for step in self._problem.steps])
        since = first[:, None] - first  # by step, and then by the step of the start or stop
        chosen = np.flatnonzero(self.is_committed[:, 0])
        shape = len(chosen), self.shape[1]
        for transitions, field, state in (
            (self._start, "min_up_periods", self.on),
            (self._stop, "min_down_periods", 1 - self.on),
        ):
            window = (since >= 0) & (since < self._costs(field)[chosen][:, None, :])
            recent = (transitions[chosen][:, None] * window).sum(2)
            broken = self._model.slack(shape, BROKEN_LIMIT_PENALTY, self._has_fixed[chosen])
            self._model.require(recent - state[chosen] - broken, high=0)


def _blocks(count: int, unit: Generator) -> list[tuple[float, float]]:
    blocks = [(block.price, block.mw) for block in unit.energy]
    return blocks + [(0.0, 0.0)] * (count - len(blocks))


def _ramp_rates(unit: Generator) -> tuple[float, float]:
    up, down = unit.ramp_up_mw_per_min, unit.ramp_down_mw_per_min
    return inf if up is None else up, inf if down is None else down
