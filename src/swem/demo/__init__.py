"""A seeded, synthetic market that looks like Singapore's. Nothing in it is real data."""
