"""From the state to the case of one period, and the request to clear it."""
