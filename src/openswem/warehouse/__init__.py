"""The warehouse: the market's outputs as Parquet tables, with SQL, settlement and publications.

`loading` copies the journal's outputs into the tables of `tables`, which `store` keeps on disk.
`sql` queries them through the views in views.sql. `settlement` and `publications` are computed from
them. Everything here, except imported EMC data, can be rebuilt from the journal.
"""

import signal

import polars  # noqa: F401

# Importing Polars makes system calls restart after Ctrl-C, so a wait for a lock or a pipe could
# never be interrupted. This undoes that for every module that uses the warehouse.
if hasattr(signal, "siginterrupt"):
    signal.siginterrupt(signal.SIGINT, True)
