"""Writes market folders to start from: the shipped ones, and converted networks."""

from swem.simulating.starters.writing import (
    Files,
    build_starter,
    init_market,
    readme_text,
    require_empty,
    shipped_files,
    write_tables,
)

__all__ = [
    "Files",
    "build_starter",
    "init_market",
    "readme_text",
    "require_empty",
    "shipped_files",
    "write_tables",
]
