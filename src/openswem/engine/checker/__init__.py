"""The checker, which verifies a result from its case alone, without the engine's MILP.

It is a second, independent reading of Appendix 6D. It uses no code from `constraints/` or
`preparation.py`, so that a mistake in one is not repeated in the other. It does share the case's
own methods, such as its price limits and reserve class defaults. Start at `verification`.
"""
