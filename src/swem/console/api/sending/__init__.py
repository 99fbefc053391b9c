"""Writing to the market, and its receipts."""
