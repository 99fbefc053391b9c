"""A market folder to events to results; changes and scenarios."""
