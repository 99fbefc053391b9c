"""Two ways to solve the program, plain and fast, and what they share."""
