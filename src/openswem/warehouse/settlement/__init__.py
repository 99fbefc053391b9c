"""From schedules, prices and meters to statements. Formulas are in docs/settlement.md."""
