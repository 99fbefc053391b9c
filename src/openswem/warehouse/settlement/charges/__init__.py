"""The charges on a settlement statement.

`catalogue` declares every charge, `lines` builds statement lines, and each other module computes
one family of charges.
"""
