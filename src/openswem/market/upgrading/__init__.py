"""Carries a market over from an earlier release's rules to today's.

`replay` applies the earlier decisions as they were made. `seals` marks the change of rules, and
restates a sealed day if the operator orders that.
"""
