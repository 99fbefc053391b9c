"""Turns schedules, prices and meter readings into settlement statements.

`inputs` reads what one day depends on, and `quantities` works out the MWh to settle. `blockers`
checks that nothing is missing, and `day` applies the `charges`. `issuing` decides which versions of
the statement are due, `settling` drives all of this, and `documents` formats the result.
docs/settlement.md gives the formulas.
"""
