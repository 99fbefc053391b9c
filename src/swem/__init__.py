"""OpenSWEM's public API."""
