"""Finds the reasons to reject an event, before anything in the state is changed.

`fact_checks.fact_errors` checks a fact, which is any event but an offer, a bid, a tick or a result.
Offers and bids are checked in `offers`, ticks in `clock`, and restatements also in `upgrading`.
"""
