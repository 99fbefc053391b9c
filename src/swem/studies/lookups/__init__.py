"""What the console and the commands show of a market as it is. Nothing is cleared again."""
