"""Holds the served market open, and reads its state, its journal and its warehouse."""
