"""Prices after the real-time run: provisional, revised and final (sections 9.3.2 and 10.2)."""
