"""The `swem` command line."""

from swem.cli.app import build_app, main

__all__ = ["build_app", "main"]
