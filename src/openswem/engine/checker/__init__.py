"""The checker, which verifies a result from its case alone, without the engine's MILP.

It is a second, independent reading of Appendix 6D. It shares no formula with `constraints/` or
`preparation.py`, so that a mistake in one is not repeated in the other. Start at `verification`.
"""
