"""Studies that answer an analyst's questions about a market or about EMC's published files.

Each study is a function that returns a record of Polars frames, which can build a report. A study
does not print anything or parse flags.
"""
