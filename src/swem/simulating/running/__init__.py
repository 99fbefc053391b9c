"""Trades a checked market in a data directory, whether simulated, stepped or live."""
