"""Simulates a market folder: turns its tables into events, trades them and returns the results.

`simulation.simulate` does all of that in one call, and `stepping.open_market` trades period by
period. Both use `checking` to read the folder, `running` to trade it and `results` to report it.
The trading itself is one `loop`, which asks the folder's `feed` and the bidders for what is due.
pyproject.toml lists the package's layers.
"""
