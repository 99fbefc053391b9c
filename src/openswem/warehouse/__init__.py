"""The fold's outputs as Parquet and DuckDB views, and the settlement and publications on them."""
