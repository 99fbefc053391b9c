"""Solves the MILP and prices the LP that remains once its binary variables are fixed.

There are two paths to the same answer: `plain_path`, which uses PuLP through `pulp_interface`, and
`fast_path`, whose parts are in `fast/`. Both return a `solution.Solution`. The other modules are
shared by both.
"""
