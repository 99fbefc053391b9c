"""Simulates a market folder: turns its tables into events, trades them and returns the results.

Each part imports only the parts listed above it:

changes           the changes of a what-if, and their effect on one period's case
offer_building    builds offers in the form that the market accepts
costs             each facility's cost curve, and its offer at cost
loop              the trading loop, which asks every source of events for what is due
commitment        the unit commitment MILP and its rolling horizon
feed              the events of a folder that are fixed in advance
bidding           the built-in bidders and users' own bidders
scenarios         applies changes and Monte Carlo samples to a whole market
folder_warnings   finds data that is valid but probably a mistake
checking          reads and checks a folder, and lists the runs that it asks for
running           trades each run in a data directory, and reports its problems
results           data frames, summaries and reports, and the comparison of scenarios
simulation        `simulate`, which does all of the above in one call
stepping          `open_market`, which trades period by period
starters          market folders to start from
demo              the demo market
environment       a PettingZoo environment for reinforcement learning
"""
