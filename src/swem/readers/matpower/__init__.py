"""Reads a MATPOWER case file as a lossless DC case.

A case file is MATLAB code, which is never executed: the `matlab_` modules evaluate a safe subset of
it as data. `matrices` checks the resulting fields, `elements` and `constraints` convert them, and
`conversion` assembles the case.
"""

from swem.readers.matpower.conversion import matpower_case
from swem.readers.matpower.elements import DC_MODELS, DcModel

__all__ = ["DC_MODELS", "DcModel", "matpower_case"]
