"""The schedules: when each runs, the case that it clears and what follows (sections 7 and 9.2)."""
