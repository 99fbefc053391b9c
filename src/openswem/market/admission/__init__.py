"""Finds the reasons to reject an event, before anything in the state is changed.

`fact_checks.fact_errors` runs all of the checks on a fact. Offers are checked in `offers`.
"""
