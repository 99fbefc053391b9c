"""The constraints of Appendix 6D, section C, with one module for each family.

Each module has an `add_to(program)`, and a small function for each rule. `families` lists them.
"""
