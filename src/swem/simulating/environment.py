"""Wraps a market as a PettingZoo parallel environment. It needs the extra `openswem[rl]`.

An agent is a participant. In each step, every agent prices its units for one period, that period is
cleared, and the reward is the agent's profit in it. The gate stays open until the period's
real-time run, so that each reward follows from the action just taken. Under the market's own rules
it closes 65 minutes ahead, with two earlier periods still to be cleared.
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
from swem.readers.tables import ReadOptions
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
    """A PettingZoo parallel environment in which participants price their units.

    Create one with `market_env`.

    Attributes
    ----------
    possible_agents
        The names of the participants that act.
    agents
        The agents of the current episode. It is empty before `reset` and after the last step.
    units
        The names of each agent's units, in the order of its actions.
    market
        The `Market` of the current episode, or None.

    Examples
    --------
    >>> env = swem.market_env("examples/markets/fleet", agents=["PINE"])
    >>> env.units
    {'PINE': ['PINE-CC', 'PINE-GT']}
    >>> env.action_space("PINE").shape
    (2,)
    """

    metadata = {"name": "openswem_market_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self, checked: CheckedMarket, agents: Sequence[str], max_markup: float, *, samples: bool
    ) -> None:
        self._checked, self._max_markup, self._samples = checked, max_markup, samples
        self.possible_agents = list(agents)
        self.agents: list[str] = []
        self.units = {agent: _priced_units(checked.market, agent) for agent in agents}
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
        self._peak_mw = max(each.demand_mw for each in checked.market.demand.values()) or 1.0

    def observation_space(self, agent: str) -> Box:
        """Return the space of an agent's observations.

        An observation has the sine and cosine of the time of day, the demand, the last USEP, the
        price cap or 0, and the contracted MW. Then it has each unit's available MW, last output and
        lowest marginal cost. MW are divided by the peak demand, and prices by 1,000.

        Parameters
        ----------
        agent
            The name of the participant.

        Returns
        -------
        gymnasium.spaces.Box
            A vector of six numbers, and three more for each unit.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """Return the space of an agent's actions.

        Parameters
        ----------
        agent
            The name of the participant.

        Returns
        -------
        gymnasium.spaces.Box
            For each unit, the share of `max_markup` to add to its marginal costs, from 0 to 1.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        """Start a new episode from the market's first period.

        Parameters
        ----------
        seed
            The seed of the Monte Carlo samples, if they are turned on.
        options
            Unused. It is part of PettingZoo's interface.

        Returns
        -------
        tuple
            The observations and the infos, each by agent. An info has the agent's `view`.
        """
        self.close()
        if seed is not None:
            self._random = np.random.default_rng(seed)
        checked = self._checked
        if self._samples:
            checked = replace(
                checked, market=sample_market(checked.market, int(self._random.integers(1, 2**31)))
            )
        self._folder = TemporaryDirectory(prefix="swem-")
        data = Path(self._folder.name)
        open_folder(checked, data, None, today=False)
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
        """Trade one period with the agents' actions.

        Parameters
        ----------
        actions
            The action of each agent. An agent without an action bids as the folder says.

        Returns
        -------
        tuple
            The observations, rewards in dollars, terminations, truncations and infos, each by
            agent. An episode is truncated after the folder's last period, and never terminates.

        Raises
        ------
        BadInput
            If an agent is unknown, or its action is outside its action space.
        CannotProceed
            If the episode is over or has not begun.
        """
        if self.market is None or not self.agents or not (period := self.market.next_period):
            raise CannotProceed("the episode is over, or has not begun: call reset()")
        self._actions = {
            agent: self._validate_action(agent, each) for agent, each in actions.items()
        }
        self.market.step()
        observations, infos = self._observe(self.market)
        rewards = {
            agent: infos[agent]["view"].profit_in(period.trading_date, period.number) or 0.0
            for agent in self.agents
        }
        ended = dict.fromkeys(self.agents, self.market.is_finished)
        terminated = dict.fromkeys(self.agents, False)  # only the data ends, not the market
        self.agents = [agent for agent in self.agents if not ended[agent]]
        return observations, rewards, terminated, ended, infos

    def close(self) -> None:
        """Close the current episode's market, and delete its temporary directory."""
        if self.market:
            self.market.close()
        if self._folder:
            self._folder.cleanup()
        self.market, self._folder, self.agents = None, None, []

    def _validate_action(self, agent: str, action: Any) -> Vector:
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
            limit = (
                self._checked.market.parameters(view.trading_date).engine.price_limits().energy_max
            )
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
    spelling: ReadOptions | None = None,
    **tables: object,
) -> MarketEnv:
    """Create a PettingZoo parallel environment, in which an episode is a market folder's periods.

    An action has a number from 0 to 1 for each of the agent's units, in the order of
    `env.units[agent]`. It is the share of `max_markup` to add to that unit's marginal costs. The
    reward is the agent's profit in the period in dollars, including its contracts.
    `infos[agent]["view"]` is the agent's `BidderView`, from which you can build other observations.

    Parameters
    ----------
    market
        A market folder, a workbook or a mapping of tables, as for `simulate`.
    agents
        The participants that act. By default they are all that have a unit with cost data, other
        than storage or an embedded generator. The others bid as the folder says.
    max_markup
        The most that an action can add to a unit's marginal costs, in $/MWh.
    samples
        Whether each episode is a new Monte Carlo sample of outages and demand.
    spelling
        Options for reading ambiguous tables, such as the order of day and month.
    **tables
        Data frames or paths that replace the folder's own tables.

    Returns
    -------
    MarketEnv
        The environment. Call its `reset` to begin an episode.

    Raises
    ------
    BadInput
        If the folder has errors, or an agent has no unit with cost data.
    CannotProceed
        If PettingZoo is not installed.

    Examples
    --------
    TEAK adds $10 to its cost of $20, and sells 80 MW for half an hour.

    >>> units = pl.read_csv("examples/markets/two-units/units.csv")
    >>> units = units.rename({"price": "variable_cost"})
    >>> env = swem.market_env("examples/markets/two-units", ["TEAK"], max_markup=20, units=units)
    >>> observations, infos = env.reset()
    >>> observations, rewards, *_ = env.step({"TEAK": [0.5]})
    >>> rewards
    {'TEAK': 400.0}
    >>> env.close()
    """
    if not HAS_PETTINGZOO:
        raise CannotProceed("the environment needs PettingZoo: pip install pettingzoo")
    checked = load_market(market or {}, spelling, tables, [BASE])
    owners = sorted({each.registration.participant for each in checked.market.facilities.values()})
    eligible = [each for each in owners if _priced_units(checked.market, each)]
    chosen = eligible if agents is None else [agents] if isinstance(agents, str) else list(agents)
    if faults := [
        f"{e!r} has no unit with costs{did_you_mean(str(e), eligible)}"
        for e in chosen
        if e not in eligible
    ]:
        raise BadInput(faults)
    if not chosen:
        raise BadInput("there is no agent: an agent needs a unit with costs, such as variable_cost")
    if not 0 < max_markup < float("inf"):
        raise BadInput(f"max_markup must be above 0, got {max_markup}")
    checked = replace(checked, market=_remove_gate_closure(checked.market))
    return MarketEnv(checked, list(dict.fromkeys(chosen)), max_markup, samples=samples)


def _priced_units(market: MarketFolder, participant: str) -> list[str]:
    """Return the participant's units with cost data, except storage and embedded generators."""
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
