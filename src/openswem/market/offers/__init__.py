"""Receives offers and bids, and checks them against sections 5 and 10.4 of Chapter 6.

`submissions` gives each offer its receipt, using `offer_checks` and `gate_closure`. Accepted offers
are kept in `state.offer_book`.
"""
