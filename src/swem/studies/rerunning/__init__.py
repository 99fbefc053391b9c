"""What the what-if, contingency and demand response studies share, in the order of its use:

selecting  chooses a market's real-time runs, or cases
periods    those periods, each with its case, its result and its price cap
chaining   clears changed periods in turn
measures   the figures of one result
frames     those figures side by side, and their charts
"""
