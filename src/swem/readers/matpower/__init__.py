"""MATPOWER case files as lossless DC cases."""

from swem.readers.matpower.conversion import matpower_case
from swem.readers.matpower.elements import DC_MODELS, DcModel

__all__ = ["DC_MODELS", "DcModel", "matpower_case"]
