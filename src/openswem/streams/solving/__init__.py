"""Clearing in other processes."""
