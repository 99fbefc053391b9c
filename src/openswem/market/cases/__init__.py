"""Builds the engine's case for a period from the market's state, and requests its clearing.

`building` assembles the case from `case_facilities` and `initial_state`, and `scenario` then
applies any changes. `clearing_requests` has the steps that every kind of run shares.
"""
