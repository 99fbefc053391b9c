"""The part of MATLAB that case files use, evaluated as data: nothing in a file is ever run."""
