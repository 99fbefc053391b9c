"""Runs a market's periods again with changes. It only reads the journal."""
