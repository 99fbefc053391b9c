"""The events that can enter the journal, with one module for each group of them.

`envelope` lists every type, and wraps a body with its id and sender. The docstrings and the
comments on fields in this package become the reference page and the JSON Schemas.
"""
