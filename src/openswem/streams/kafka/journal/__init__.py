"""The journal topic and the output topics, held against a data directory's copy."""
