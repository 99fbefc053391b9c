"""Code shared by the what-if, contingency, demand response and market power studies.

`selecting` chooses a market's real-time runs or some cases, and `study_periods` holds them.
`chaining` clears the changed periods in turn, and `comparing` puts the results side by side.
"""
