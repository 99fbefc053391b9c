"""A game: people trade an opened market's companies while an operator drives its clock."""
