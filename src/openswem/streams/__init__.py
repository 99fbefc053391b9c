"""The journal of events, and the two drivers that fold it into the market's state.

`journal` stores the events. `embedded` and `kafka` are the drivers, which share the interface in
`market_driver`. `solver_pool` clears periods in other processes, and `audit` recomputes a journal's
outputs and results to check them.
"""
