"""Readers that turn users' files into events, cases and data frames.

`tables` is the shared reader for CSV files, workbooks and frames. The other modules build on it,
one for each kind of input. Each reports all of a file's errors together, as one `BadInput`.
"""
