"""D.16.3, D.16.4.4, D.22.6: each line's loss, as straight segments between points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from openswem.engine.arrays import Floats, Indices, Mask
from openswem.engine.case import Line
from openswem.engine.preparation import TOLERANCE_MW

BASE_MVA = 100.0


class LossPointRules(NamedTuple):
    usual: int
    additional: int | None  # None unless the lines' limits are relaxed


@dataclass(frozen=True, eq=False)
class LossCurves:
    """Each line's flow and loss points, one line to a row; a short row repeats its last point."""

    exists: Mask  # a line without a curve has only its fixed loss
    flow_mw: Floats
    slope: Floats  # MW lost per MW of flow, from each point to the next
    first_loss_mw: Floats

    @cached_property
    def width_mw(self) -> Floats:
        return np.diff(self.flow_mw, axis=1)

    @cached_property
    def have_slopes(self) -> bool:
        return bool(self.slope.any())

    def loss_at(self, flow_mw: Floats) -> Floats:
        """D.22.4: ActualLoss."""
        covered = np.clip(flow_mw[:, None] - self.flow_mw[:, :-1], 0.0, self.width_mw)
        loss: Floats = self.first_loss_mw + (covered * self.slope).sum(axis=1)
        return loss

    def slope_above(self, flow_mw: Floats) -> Floats:
        """The loss on the next MW of forward flow, or on the last MW if the curve ends here."""
        inner = self.flow_mw[:, 1:-1]
        passed = (inner <= flow_mw[:, None] + TOLERANCE_MW) & (inner < self.flow_mw[:, -1:])
        return self._slope_after(passed)

    def slope_below(self, flow_mw: Floats) -> Floats:
        """The loss on the last MW of forward flow, or on the next MW if the curve starts here."""
        inner = self.flow_mw[:, 1:-1]
        reached = np.minimum(flow_mw[:, None], self.flow_mw[:, -1:]) - TOLERANCE_MW
        passed = (inner < reached) | (inner <= self.flow_mw[:, :1])
        return self._slope_after(passed)

    def _slope_after(self, passed: Mask) -> Floats:
        slope: Floats = self.slope[np.arange(len(passed)), passed.sum(axis=1)]
        return slope

    def beyond_mw(self, flow_mw: Floats) -> Floats:
        """D.16.3.1: how far each flow lies outside its curve."""
        beyond = np.maximum(flow_mw - self.flow_mw[:, -1], self.flow_mw[:, 0] - flow_mw)
        return np.where(self.exists, np.maximum(beyond, 0.0), 0.0)

    def narrowed(self, flow_mw: Floats, error_mw: float) -> Self:
        """D.22.6: the part of each curve that lies within SysError of the line's flow."""
        points = np.clip(self.flow_mw, (flow_mw - error_mw)[:, None], (flow_mw + error_mw)[:, None])
        return replace(self, flow_mw=points, first_loss_mw=self.loss_at(points[:, 0]))

    def chords(self) -> "LossCurves":
        """The most that D.16.3 lets each line lose: the straight line between its curve's ends."""
        width = self.width_mw
        slope = (width * self.slope).sum(axis=1) / np.maximum(width.sum(axis=1), 1e-300)
        return LossCurves(self.exists, self.flow_mw[:, [0, -1]], slope[:, None], self.first_loss_mw)

    def of(self, lines: Indices) -> "LossCurves":
        return LossCurves(
            self.exists[lines], self.flow_mw[lines], self.slope[lines], self.first_loss_mw[lines]
        )


def loss_curves(
    lines: tuple[Line, ...], rules: LossPointRules, rating: Floats, resistance: Floats, live: Mask
) -> LossCurves:
    exists = np.isfinite(rating)
    reach = np.where(exists, rating, 0.0)
    steps = np.array([line.loss_points or rules.usual for line in lines]) - 1
    if rules.additional is not None:  # D.16.4.4
        reach = reach + rules.additional * reach / steps
        steps = steps + rules.additional
    # A flat curve needs only its ends. A point at zero lets a notional line's flow rest there.
    flat_steps = [1 if line.reactance_pu else 2 for line in lines]
    steps = np.where(exists & (resistance > 0), steps, flat_steps)
    own = {
        k: _own_points(rules, line, float(rating[k]))
        for k, line in enumerate(lines)
        if line.loss_curve and live[k]
    }
    count = max([steps.max(initial=1) + 1, *(len(flows) for flows, _ in own.values())])
    along = np.minimum(np.arange(count) / steps[:, None], 1.0)
    flow = reach[:, None] * (2 * along - 1)
    resistance = np.where(live, np.maximum(resistance, 0.0), 0.0)
    slope = resistance[:, None] * (flow[:, 1:] + flow[:, :-1]) / BASE_MVA
    first_loss = resistance * reach**2 / BASE_MVA
    for k, (flows, losses) in own.items():
        exists[k], first_loss[k] = True, losses[0]
        flow[k] = np.pad(flows, (0, count - len(flows)), mode="edge")
        slope[k] = np.pad(np.diff(losses) / np.diff(flows), (0, count - len(flows)), mode="edge")
    fixed = np.array([line.fixed_loss_mw for line in lines], dtype=float)
    return LossCurves(exists, flow, slope, np.where(live, fixed, 0.0) + first_loss)


def _own_points(rules: LossPointRules, line: Line, rating: float) -> tuple[Floats, Floats]:
    """A line's own curve, with its end segments run on to its larger rating and for D.16.4.4."""
    flows, losses = np.array(line.own_loss_points()).T
    reach = rating if np.isfinite(rating) else 0.0
    ends = np.array([min(flows[0], -reach), max(flows[-1], reach)])
    if rules.additional is not None:
        ends *= 1 + rules.additional / (rules.usual - 1)
    slopes = np.diff(losses) / np.diff(flows)
    losses[[0, -1]] += slopes[[0, -1]] * (ends - flows[[0, -1]])
    flows[[0, -1]] = ends
    return flows, losses
