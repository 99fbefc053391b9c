"""The lines of a statement: one module for each family of charges."""
