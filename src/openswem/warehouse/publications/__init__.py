"""What the market publishes, each on its date (7.7.3, 9.2.4, 10.4.3, 11)."""
