"""Any span of days: prices, generation and scenarios."""
