"""Readers that turn users' files into events, cases and data frames.

`tables` is the shared reader for CSV files, workbooks and frames. The other modules each read one
kind of input, and use `tables` if it is a table. They collect as many of a file's errors as they
can, and raise them together as one `BadInput`.
"""
