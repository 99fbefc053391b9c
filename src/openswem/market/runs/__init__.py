"""Starts each run when it is due, and acts on its results (sections 7 and 9.2).

`coordination` passes each result to `real_time`, to `forecasts` or, for a re-run, to
`pricing.revision`.
"""
