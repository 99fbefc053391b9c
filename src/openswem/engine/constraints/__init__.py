"""The constraints of Appendix 6D, section C, with one module for each family.

A family's module has an `add_to`, and a small function for each rule. `families` lists them, except
for `transmission` and `ties`, which each solution path adds in its own form. `quadratic` is a
helper for `generation` and `dc_lines`.
"""
