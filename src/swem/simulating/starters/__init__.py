"""Market folders to start from."""

from swem.simulating.starters.writing import (
    Files,
    init_market,
    read_me,
    require_empty,
    shipped,
    starter_of,
    write_tables,
)

__all__ = [
    "Files",
    "init_market",
    "read_me",
    "require_empty",
    "shipped",
    "starter_of",
    "write_tables",
]
