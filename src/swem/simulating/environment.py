"""A market as a PettingZoo parallel environment. It needs the extra `openswem[rl]`.

An agent is a participant. In each step, every agent prices its units for one period, that period is
cleared, and the reward is the profit made in it. So that a reward follows from the action just
taken, the gate closes only at the period's real-time run: in the market's own rules it closes 65
minutes ahead, with two more periods still to be cleared.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from math import cos, sin, tau
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from openswem.faults import BadInput, CannotProceed
from openswem.market.events.standing import ParametersSet
from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.prices import floor_to_tenth, to_cents
from swem.readers.folder.model import MarketFolder, Placed
from swem.readers.folder.sources import MarketSource
from swem.readers.tables import Spelling
from swem.readers.tables.text import did_you_mean
from swem.simulating.bidding.bidder_view import BidderView, OwnFacility
from swem.simulating.bidding.user_bidder import Answer
from swem.simulating.checking import CheckedMarket, load_market
from swem.simulating.running.opening import open_folder
from swem.simulating.scenarios.monte_carlo import sample_market
from swem.simulating.scenarios.scenario_files import BASE
from swem.simulating.stepping import Market

HAS_PETTINGZOO = find_spec("pettingzoo") is not None
if TYPE_CHECKING or HAS_PETTINGZOO:
    from gymnasium.spaces import Box
    from pettingzoo import ParallelEnv  # type: ignore[import-untyped]
else:  # so that every public name of `swem` can be imported without the extra
    Box = ParallelEnv = object

Vector = NDArray[np.float32]
SHARED_FEATURES = 6
FEATURES_PER_UNIT = 3


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """Get one from `market_env`. `market` is the `Market` of the episode in hand."""

    metadata = {"name": "openswem_market_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self, plan: CheckedMarket, agents: Sequence[str], max_markup: float, *, samples: bool
    ) -> None:
        self._plan, self._max_markup, self._samples = plan, max_markup, samples
        self.possible_agents = list(agents)
        self.agents: list[str] = []
        self.units = {agent: _priced_units(plan.market, agent) for agent in agents}
        self.action_spaces = {
            agent: Box(0.0, 1.0, (len(units),), np.float32) for agent, units in self.units.items()
        }
        self.observation_spaces = {
            agent: Box(
                -np.inf, np.inf, (SHARED_FEATURES + FEATURES_PER_UNIT * len(own),), np.float32
            )
            for agent, own in self.units.items()
        }
        self.market: Market | None = None
        self._folder: TemporaryDirectory[str] | None = None
        self._actions: dict[str, Vector] = {}
        self._random = np.random.default_rng()
        self._peak_mw = max(each.demand_mw for each in plan.market.demand.values()) or 1.0

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        """Opens the market afresh. `seed` decides the Monte Carlo samples, if they are on."""
        self.close()
        if seed is not None:
            self._random = np.random.default_rng(seed)
        plan = self._plan
        if self._samples:
            plan = replace(
                plan, market=sample_market(plan.market, int(self._random.integers(1, 2**31)))
            )
        self._folder = TemporaryDirectory(prefix="swem-")
        data = Path(self._folder.name)
        open_folder(plan, data, None, today=False)
        self.market = Market(data, {each: self._bidder(each) for each in self.possible_agents})
        self.agents = list(self.possible_agents)
        return self._observe(self.market)

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[
        dict[str, Vector],
        dict[str, float],
        dict[str, bool],
        dict[str, bool],
        dict[str, dict[str, Any]],
    ]:
        """Trades one period. An agent that gives no action leaves its units to the folder."""
        if self.market is None or not self.agents or not (period := self.market.next_period):
            raise CannotProceed("the episode is over, or has not begun: call reset()")
        self._actions = {agent: self._checked(agent, each) for agent, each in actions.items()}
        self.market.step()
        observations, infos = self._observe(self.market)
        rewards = {
            agent: infos[agent]["view"].profit_in(period.trading_date, period.number) or 0.0
            for agent in self.agents
        }
        ended = dict.fromkeys(self.agents, self.market.is_finished)
        terminated = dict.fromkeys(self.agents, False)  # the data ends, and not the market
        self.agents = [agent for agent in self.agents if not ended[agent]]
        return observations, rewards, terminated, ended, infos

    def close(self) -> None:
        if self.market:
            self.market.close()
        if self._folder:
            self._folder.cleanup()
        self.market, self._folder, self.agents = None, None, []

    def _checked(self, agent: str, action: Any) -> Vector:
        if agent not in self.agents:
            raise BadInput(f"{agent!r} is not one of the agents, {', '.join(self.agents)}")
        vector = np.asarray(action, dtype=np.float32)
        if not self.action_spaces[agent].contains(vector):
            raise BadInput(
                f"{agent}'s action must be a number from 0 to 1 for each of"
                f" {', '.join(self.units[agent])}, got {action!r:.200}"
            )
        return vector

    def _bidder(self, agent: str) -> Callable[[BidderView], Answer]:
        def bid(view: BidderView) -> Answer:
            if agent not in self._actions:
                return None
            limit = self._plan.market.parameters(view.trading_date).engine.price_limits().energy_max
            return {
                name: _marked_up_pairs(
                    view.facilities[name], float(share) * self._max_markup, limit
                )
                for name, share in zip(self.units[agent], self._actions[agent], strict=True)
                if name in view.facilities
            }

        return bid

    def _observe(self, market: Market) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        views = {agent: market.view(agent) for agent in self.agents}
        observations = {agent: self._features(view) for agent, view in views.items()}
        return observations, {agent: {"view": view} for agent, view in views.items()}

    def _features(self, view: BidderView) -> Vector:
        angle, peak_mw, scale = tau * (view.period - 1) / PERIODS_PER_DAY, self._peak_mw, 1_000
        features = [
            *(sin(angle), cos(angle), (view.demand_mw or 0.0) / peak_mw),
            *((view.last_usep or 0.0) / scale, (view.price_cap or 0.0) / scale),
            view.contracted_mw / peak_mw,
        ]
        for name in self.units[view.participant]:
            unit = view.facilities.get(name)
            cost = unit.marginal_costs[0][0] if unit and unit.marginal_costs else 0.0
            mw = (unit.available_mw, unit.output_mw or 0.0) if unit else (0.0, 0.0)
            features += [mw[0] / peak_mw, mw[1] / peak_mw, cost / scale]
        return np.array(features, dtype=np.float32)


def market_env(
    market: MarketSource | None = None,
    agents: Sequence[str] | None = None,
    *,
    max_markup: float = 500.0,
    samples: bool = False,
    spelling: Spelling | None = None,
    **tables: object,
) -> MarketEnv:
    """Makes a PettingZoo parallel environment from a market folder. An episode is its periods.

    An action is a number from 0 to 1 for each of the agent's units that has costs, in the order of
    `env.units[agent]`: the share of `max_markup` to add to that unit's marginal costs. The reward
    is the agent's profit in the period, in dollars, with its contracts. `infos[agent]["view"]` is
    its `BidderView`, from which any other observation can be made.

    Args:
        market: A folder, a workbook or tables by name, as for `simulate`.
        agents: The participants that learn. By default, all that have a unit with costs. The others
            bid as the folder says.
        max_markup: The most that an action adds to a unit's costs, in $/MWh.
        samples: Whether each episode is a new Monte Carlo sample of outages and demand.
        spelling: Settles what the tables leave open, such as the order of day and month.
        **tables: Frames or paths that replace the folder's own tables.

    Raises:
        BadInput: The folder has faults, or an agent has no unit with costs.
        CannotProceed: PettingZoo is not installed.
    """
    if not HAS_PETTINGZOO:
        raise CannotProceed("the environment needs PettingZoo: pip install pettingzoo")
    plan = load_market(market or {}, spelling, tables, [BASE])
    owners = sorted({each.registration.participant for each in plan.market.facilities.values()})
    able = [each for each in owners if _priced_units(plan.market, each)]
    chosen = able if agents is None else [agents] if isinstance(agents, str) else list(agents)
    if faults := [
        f"{e!r} has no unit with costs{did_you_mean(str(e), able)}" for e in chosen if e not in able
    ]:
        raise BadInput(faults)
    if not chosen:
        raise BadInput("there is no agent: an agent needs a unit with costs, such as variable_cost")
    if not 0 < max_markup < float("inf"):
        raise BadInput(f"max_markup must be above 0, got {max_markup}")
    plan = replace(plan, market=_remove_gate_closure(plan.market))
    return MarketEnv(plan, list(dict.fromkeys(chosen)), max_markup, samples=samples)


def _priced_units(market: MarketFolder, participant: str) -> list[str]:
    return [
        name
        for name, each in sorted(market.facilities.items())
        if each.registration.participant == participant and each.costs and each.kind != "storage"
        if not each.registration.embedded
    ]


def _remove_gate_closure(market: MarketFolder) -> MarketFolder:
    def opened(fact: Any) -> Any:
        if not isinstance(fact, ParametersSet):
            return fact
        parameters = msgspec.structs.replace(fact.parameters, gate_closure_min=0)
        return msgspec.structs.replace(fact, parameters=parameters)

    standing = tuple(Placed(opened(each.value), each.place) for each in market.standing)
    events = tuple(
        replace(each, event=msgspec.structs.replace(each.event, body=opened(each.event.body)))
        for each in market.events
    )
    return replace(market, standing=standing, events=events)


def _marked_up_pairs(unit: OwnFacility, markup: float, limit: float) -> list[tuple[float, float]]:
    mw_at: dict[float, float] = {}
    for cost, mw in unit.marginal_costs or ():
        price = float(to_cents(min(max(cost + markup, -limit), limit)))
        mw_at[price] = float(floor_to_tenth(mw_at.get(price, 0.0) + mw))
    return sorted(mw_at.items())
