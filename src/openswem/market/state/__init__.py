"""All that the market remembers. It is rebuilt by folding the journal, or from a snapshot."""
