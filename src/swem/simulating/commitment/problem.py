"""The input of the unit commitment, taken from the market's own cases for the coming periods.

Because it reads the cases, the commitment has the engine's inputs as far as they are known when the
plan is made: outages, availability, other participants' offers, the network, the requirements and
any scenario's changes. The network is modelled as a DC power flow with PTDFs, on the engine's own
line model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from openswem.engine.case import (
    Block,
    Case,
    Generator,
    Intertie,
    Line,
    Load,
    ReserveOffer,
    Storage,
    Unit,
    total_mw,
)
from openswem.engine.grid import BASE_MVA, build_grid
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.parameters import PERIOD_HOURS, Parameters
from openswem.market.parameters import CommitmentParameters

MIN_IMPEDANCE_PU = 1e-6  # used for a line with no reactance


class DcNetwork:
    """The DC power flow of one topology. Each island's reference node absorbs any imbalance."""

    def __init__(self, nodes: tuple[str, ...], lines: tuple[Line, ...], parameters: Parameters):
        # These are slow to import, and most markets have no plan.
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        everywhere = dict.fromkeys(nodes, 1.0)
        self.grid = grid = build_grid(
            Case(
                format=1,
                nodes=nodes,
                lines=lines,
                load_mw=everywhere,
                generators=(),
                parameters=parameters,
            )
        )
        self.low_mw, self.high_mw = grid.flow_range_mw()
        self.has_losses = grid.is_lossy or bool(grid.curves.first_loss_mw.any())
        references = np.unique(grid.island)
        # by island and node
        self.islands: Floats = (grid.island == references[:, None]).astype(float)
        count = len(lines)
        ends = np.tile(np.arange(count), 2), np.concatenate([grid.start, grid.end])
        signs = np.repeat([1.0, -1.0], count)
        incidence = coo_array((signs, ends), shape=(count, len(nodes))).tocsr()
        impedance = np.where(grid.impedance_pu == 0, MIN_IMPEDANCE_PU, grid.impedance_pu)
        self._free = np.setdiff1d(np.arange(len(nodes)), references)
        self._by_angle = (
            (diags_array(BASE_MVA / impedance) @ incidence).tocsc()[:, self._free].tocsr()
        )
        susceptance = incidence.tocsc()[:, self._free].T @ self._by_angle
        self._factors = splu(susceptance.tocsc()) if len(self._free) else None
        shifted_mw = BASE_MVA / impedance * grid.shift_rad
        self._shift_flow_mw = self._flows((incidence.T @ shifted_mw)[:, None])[:, 0] - shifted_mw

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Return the flows by line and step, given the net injections by node and step."""
        flows: Floats = self._flows(injection_mw) + self._shift_flow_mw[:, None]
        return flows

    def shift_factors(self, lines: Indices) -> tuple[Floats, Floats]:
        """Return these lines' PTDFs by node, and their flows due to phase shifts alone."""
        factors = np.zeros((len(lines), len(self.grid.island)))
        if self._factors is not None and len(lines):
            factors[:, self._free] = self._factors.solve(self._by_angle[lines].toarray().T).T
        return factors, self._shift_flow_mw[lines]

    def losses_mw(self, flow_mw: Floats) -> Floats:
        """Return one step's losses by node. Each end of a line bears half of its loss."""
        return self.grid.at_ends(self.grid.curves.loss_at(flow_mw)) / 2

    def _flows(self, injection_mw: Floats) -> Floats:
        if self._factors is None:
            return np.zeros((len(self.low_mw), injection_mw.shape[1]))
        flows: Floats = self._by_angle @ self._factors.solve(injection_mw[self._free])
        return flows


MIN_OUTPUT_MW = 0.1  # a committed unit's minimum, so that being on always shows in its schedule


@dataclass(frozen=True)
class Step:
    """One time step of the MILP, which covers one or more periods."""

    first: int  # a period index
    periods: int
    case: Case
    controlled: frozenset[str]  # the facilities whose offers follow the plan in this step
    fixed: Mapping[str, float]  # the units that the user has fixed on (1) or off (0)
    is_look_ahead: bool = False  # no offers are made from it, and its commitment may be fractional
    # the MW by which its tightest period needs more capacity than `case` does
    extra_peak_mw: float = 0.0


@dataclass(frozen=True)
class CommitmentCosts:
    """The costs and minimum times that decide whether a unit is committed."""

    start: float = 0.0  # dollars
    no_load_per_hour: float = 0.0
    min_up_periods: int = 1
    min_down_periods: int = 1


@dataclass(frozen=True)
class InitialState:
    """The facilities' state just before the first step.

    A unit that is not listed may begin in any state. Storage that is not listed begins at its
    case's state of charge.
    """

    output_mw: Mapping[str, float] = field(default_factory=dict)
    # The periods for which each unit has been on (+) or off (-). With 0, it may start or stop at
    # once.
    periods_in_state: Mapping[str, int] = field(default_factory=dict)
    stored_mwh: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class CommitmentProblem:
    """Everything that the MILP is built from."""

    steps: Sequence[Step]
    # For each step, the costs of the units that the plan turns on and off.
    commitment: Sequence[Mapping[str, CommitmentCosts]]
    initial: InitialState
    parameters: CommitmentParameters
    # The same problem in half-hour steps, if this one joins periods into hours.
    finer: "CommitmentProblem | None" = None

    @cached_property
    def hours(self) -> Floats:
        return np.array([step.periods * PERIOD_HOURS for step in self.steps])

    @cached_property
    def nodes(self) -> dict[str, int]:
        names = dict.fromkeys(node for step in self.steps for node in step.case.nodes)
        return {name: number for number, name in enumerate(names)}

    @cached_property
    def networks(self) -> list[DcNetwork]:
        """The network of each step. Steps with the same lines share one object."""
        found: list[DcNetwork] = []
        for at, step in enumerate(self.steps):
            same = (found[n] for n in range(at) if self.steps[n].case.lines == step.case.lines)
            case = step.case
            found.append(
                next(same, None) or DcNetwork(tuple(self.nodes), case.lines, case.parameters)
            )
        return found

    @cached_property
    def load_mw(self) -> Floats:
        """The load by node and step, including scheduled exports."""
        load_mw = np.zeros((len(self.nodes), len(self.steps)))
        for at, step in enumerate(self.steps):
            for node, mw in step.case.load_mw.items():
                load_mw[self.nodes[node], at] += mw
            for tie in step.case.interties:
                load_mw[self.nodes[tie.node], at] += total_mw(tie.export_bid)
        return load_mw

    @cached_property
    def units(self) -> "Facilities[Generator]":
        """The generators, together with imports and curtailable loads modelled as generators."""
        return Facilities(self, [_as_generators(step.case) for step in self.steps])

    @cached_property
    def storage(self) -> "Facilities[Storage]":
        return Facilities(self, [step.case.storage for step in self.steps])


F = TypeVar("F", Generator, Storage)


class Facilities(Generic[F]):
    """The facilities of one kind, whose data can be read as arrays by facility and step."""

    def __init__(self, problem: CommitmentProblem, by_step: Sequence[Sequence[F]]) -> None:
        self._problem = problem
        self._by_name: dict[str, list[F | None]] = {}
        for at, facilities in enumerate(by_step):
            for each in facilities:
                if each.id not in self._by_name:
                    self._by_name[each.id] = [None] * len(by_step)
                self._by_name[each.id][at] = each
        self.names = list(self._by_name)
        self.shape = len(self.names), len(by_step)

    def array(self, of: Callable[[F], object], absent: Any = 0.0) -> Floats:
        """Apply `of` to each facility in each step, or use `absent` where it is missing."""
        values = []
        for steps in self._by_name.values():
            last, value = None, absent
            for each in steps:
                if each is not last:  # an unchanged facility is the same object in the next case
                    last, value = each, absent if each is None else of(each)
                values.append(value)
        return np.array(values, dtype=float).reshape(*self.shape, *np.shape(absent))

    def latest(self, name: str) -> F:
        """Return the facility as it is in the last step that has it."""
        return next(each for each in reversed(self._by_name[name]) if each is not None)

    @cached_property
    def is_controlled(self) -> Mask:
        """Whether each facility's offers follow the plan, by facility and step."""
        steps = self._problem.steps
        flags = [name in step.controlled for name in self.names for step in steps]
        return np.array(flags, dtype=bool).reshape(self.shape)

    @cached_property
    def node_shares(self) -> Floats:
        """The share of each facility's output that is injected at each node."""
        shares = np.zeros((len(self.names), len(self._problem.nodes)))
        for number, name in enumerate(self.names):
            each = self.latest(name)
            sited = each.as_generator() if isinstance(each, Storage) else each
            for node, share in sited.node_shares().items():
                shares[number, self._problem.nodes[node]] = share
        return shares


def _as_generators(case: Case) -> list[Generator]:
    return [
        *case.generators,
        *map(_import_as_generator, case.interties),
        *map(_load_as_generator, case.loads),
    ]


def _import_as_generator(tie: Intertie) -> Generator:
    return Generator(
        id=tie.id,
        node=tie.node,
        energy=tie.import_offer,
        ramp_up_mw_per_min=tie.ramp_up_mw_per_min,
        ramp_down_mw_per_min=tie.ramp_down_mw_per_min,
        risk="none",
    )


def _load_as_generator(load: Load) -> Generator:
    """Model a load's curtailment as supply, starting with its lowest bid.

    Unlike in the engine, the load may be both curtailed and give reserve (D.17.4.2), as long as the
    two fit within its total load. Its ramp limits (D.19.3) are left out.
    """
    blocks: tuple[Block, ...] = tuple(sorted(load.bid, key=lambda block: block.price))
    return Generator(
        id=load.id,
        units=tuple(Unit(node=node, proportion=s) for node, s in load.node_shares().items()),
        energy=blocks,
        risk="none",
        reserve={
            name: ReserveOffer(
                blocks=offer.blocks,
                group=offer.group,
                generation_max_mw=max(load.total_load_mw or 0.0, total_mw(offer.blocks)),
            )
            for name, offer in load.reserve.items()
        },
    )
