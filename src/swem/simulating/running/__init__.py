"""Runs markets into data directories, side by side, and says what went wrong."""
