"""Reads a folder's named scenarios, from JSON or from a table."""
