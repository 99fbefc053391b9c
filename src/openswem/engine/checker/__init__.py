"""Verifies a result from its case alone.

This is a second reading of Appendix 6D. It shares no formula with the program or its
pre-processing, so that a slip in one is not repeated in the other. A schedule that keeps every
limit, with prices at which nobody would rather move, is the cheapest for its switches.

A result is laid against its case in a `Ledger` (its `positions` and `limits`) and a `Network`.
The `checks` read those two."""
