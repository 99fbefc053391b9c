"""Turns a market folder's scenarios and Monte Carlo samples into markets that can be run.

`scenario_files` reads the scenarios, and `scenario_market` applies one to the folder's market.
`trial` checks the changes before the run, and `idle_changes` checks the results after it.
"""
