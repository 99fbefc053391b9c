"""What all routes share: callers, the guard, rates, bodies, paging, errors and headers."""
