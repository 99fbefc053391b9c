"""The fold's outputs as Parquet and DuckDB views, and the settlement and publications on them."""

import signal

import polars  # noqa: F401

# Importing Polars has Ctrl-C restart system calls, so that no wait for a lock or a pipe would end.
if hasattr(signal, "siginterrupt"):
    signal.siginterrupt(signal.SIGINT, True)
