"""MATPOWER case files as lossless DC cases."""

from swem.readers.matpower.network import DC_MODELS, DcModel
from swem.readers.matpower.reading import matpower_case

__all__ = ["DC_MODELS", "DcModel", "matpower_case"]
