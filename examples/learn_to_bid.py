"""An agent learns how far it can raise its price, in the PettingZoo environment.

It needs `pip install 'openswem[rl]'`. TEAK's unit costs $20/MWh, and a rival that could serve all
the load asks $85/MWh. TEAK's best price is just under that, which the agent must discover.
"""

import numpy as np
import polars as pl

import swem

units = pl.DataFrame(
    {
        "facility": ["TEAK-1", "PINE-1"],
        "participant": ["TEAK", "PINE"],
        "capacity_mw": [300, 300],
        "variable_cost": [20, 85],
    }
)
demand = pl.DataFrame({"date": "2026-03-02", "period": range(1, 31), "demand_mw": 200})
env = swem.market_env(units=units, demand=demand, agents=["TEAK"], max_markup=100)

# An epsilon-greedy bandit over eleven mark-ups, which explores less in each episode.
actions, chance = np.linspace(0, 1, 11), np.random.default_rng(1)
totals, tries = np.zeros(11), np.zeros(11)
for episode, epsilon in enumerate([1.0, 0.5, 0.0], start=1):
    env.reset()
    profits = []
    while env.agents:
        means = totals / np.maximum(tries, 1)
        choice = chance.integers(11) if chance.random() < epsilon else means.argmax()
        _, rewards, *_ = env.step({"TEAK": [actions[choice]]})
        totals[choice] += rewards["TEAK"]
        tries[choice] += 1
        profits.append(rewards["TEAK"])
    print(f"Episode {episode}: ${np.mean(profits):,.0f} a period")
env.close()
print(f"It has learnt to ask ${20 + 100 * actions[choice]:.0f}/MWh.")
