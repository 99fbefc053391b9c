"""Analysts' questions, each a function that returns Polars frames and can write a report."""
