"""From schedules, prices and meters to statements. Formulas are in docs/settlement.md.

A day goes through `inputs`, `quantities`, `blockers`, `charges` (put together in `day`),
`statements` and `documents`.
"""
