"""One period: its prices and their reasons, its offer stack, its network, and what-ifs."""
