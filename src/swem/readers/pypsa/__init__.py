"""Reads a PyPSA network from its CSV export, without needing PyPSA.

`swem init --from` converts the result to a market folder. The two CSV files in this package hold
the impedances of PyPSA 1.4's standard types, which an export omits. PyPSA credits those figures to
pandapower, to Heuck et al., and to Oeding and Oswald.
"""

from swem.readers.pypsa.export import Asset, Export, open_export

__all__ = ["Asset", "Export", "open_export"]
