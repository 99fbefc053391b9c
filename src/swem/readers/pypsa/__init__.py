"""Reads a PyPSA network from its CSV export, without PyPSA.

The two CSV files here hold the impedances of PyPSA 1.4's standard types, which an export leaves
out. PyPSA credits those figures to pandapower, to Heuck et al., and to Oeding and Oswald.
"""

from swem.readers.pypsa.export import Asset, Export, open_export

__all__ = ["Asset", "Export", "open_export"]
