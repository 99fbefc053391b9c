"""Rebuilds everything from the journal's entries alone, and compares it with what is stored.

What earlier rules decided cannot be rebuilt. It is checked against its seal instead."""
