"""What is failing, blocked or due in a market as it stands, and whose it is to put right."""
