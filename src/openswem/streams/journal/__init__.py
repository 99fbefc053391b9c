"""Reading a data directory's journal: entries, outputs, and the state at any moment."""
