"""Recompute what a journal holds: to audit it, or to compare it with the current rules."""
