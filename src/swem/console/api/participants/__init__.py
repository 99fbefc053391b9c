"""Each caller's own affairs: its tasks, offers, schedules and money."""
