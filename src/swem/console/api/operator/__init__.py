"""Running the market: its runs, its journal and its health."""
