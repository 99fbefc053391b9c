"""What commands use: a market, a study's pool of workers, and the operator's tasks."""
