"""What all routes share: the guard, bodies, paging, errors and headers."""
