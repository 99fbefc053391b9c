"""Explains a period's prices and dispatch, as figures and as sentences.

`explainer.explain` is the entry point. It reads a result through the checker's model of it, so it
needs only a case and a stored result, and never the solver's state.
"""
