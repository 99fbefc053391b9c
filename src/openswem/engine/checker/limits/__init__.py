"""Every limit of the rules, restated as a weighted sum of scheduled quantities."""
