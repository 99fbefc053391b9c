"""Everything that can enter the journal."""
