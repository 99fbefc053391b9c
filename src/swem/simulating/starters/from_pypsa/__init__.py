"""Converts a PyPSA network into the tables of a market folder. docs/pypsa.md has the mapping."""

from swem.simulating.starters.from_pypsa.conversion import convert

__all__ = ["convert"]
